"""The parts of ``service.formats.table``: the header, what is above it, and the rows."""
