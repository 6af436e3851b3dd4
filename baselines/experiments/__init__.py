"""bench, sweep and reproduce, on one runner."""
