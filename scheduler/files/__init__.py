"""Reading series from files as sites really have them: bytes, cells, layout, columns, readings."""
