"""The `sonic` command: waveform files, transit times and their plot."""
