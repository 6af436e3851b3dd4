"""Statistics, tables and figures, shared by `bench`, `sweep` and `reproduce`."""
