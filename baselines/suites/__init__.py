"""Frozen suites: networks shipped as data, with the best plan of every case."""
