"""Depths of stations: from a surface record, and when they repeat."""
