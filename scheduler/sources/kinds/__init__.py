"""One module for each kind of source. A new module here is found without being listed anywhere."""
