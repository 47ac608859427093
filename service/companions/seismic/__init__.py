"""The `seismic` command: a prestack file as gathers, and the results made from them."""
