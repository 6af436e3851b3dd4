"""The data of the frozen suites, and the command that builds it. `load_suite` reads it."""
