"""Experiments: `bench`, `sweep` and `reproduce`, with the methods and suites that they use."""
