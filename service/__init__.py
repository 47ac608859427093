"""Configuration, the station sequence, the store, file formats, control and the command line."""
