# SHIM
from .folder import is_older, read_document, versions

__all__ = ["is_older", "read_document", "versions"]
