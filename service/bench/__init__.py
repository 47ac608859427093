"""Proving a tool on its fixture: calibration and the accuracy report. See docs/build.md."""
