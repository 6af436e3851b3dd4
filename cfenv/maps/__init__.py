"""Radio maps: the path gains of a real place, its streets, and the maps that ship with cfenv.

`radio_map` holds the arrays, `streets` the ways over them, and `files` reads them from .npz and
refers to them from a configuration.
"""
