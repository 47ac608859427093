"""Measuring a station, in a process of its own that never waits on the disk or the web."""
