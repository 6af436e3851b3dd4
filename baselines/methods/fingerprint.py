# SHIM
from ..experiments.fingerprints import object_fingerprint as of_object

__all__ = ["of_object"]
