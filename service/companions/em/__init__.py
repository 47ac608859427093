"""The `em` command: coil records, conductors and their plot."""
