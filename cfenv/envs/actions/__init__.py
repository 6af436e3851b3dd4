"""One file for each type of action, with the environments that use it."""
