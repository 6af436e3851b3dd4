"""Score methods on cases. `bench` and `sweep` differ only in their cases and their summaries."""
