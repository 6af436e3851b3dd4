"""Reading and writing files."""

from cfenv.io.loading import NetworkSource, load, load_all, networks_from
from cfenv.io.saving import save

__all__ = ["NetworkSource", "load", "load_all", "networks_from", "save"]
