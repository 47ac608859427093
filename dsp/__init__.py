"""Arrays in, results out. No files, clocks or devices."""
