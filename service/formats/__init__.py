"""Readers and writers: one of each per format, shared by every command."""
