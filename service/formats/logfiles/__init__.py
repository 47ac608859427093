"""The file formats behind ``service.formats.logs``: each gives columns as the file has them."""
