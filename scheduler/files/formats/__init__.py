"""One file for each format, from bytes to cells or to channels."""
