# SHIM
from ..experiments.suites import Case, Suite, load_suite

__all__ = ["Case", "Suite", "load_suite"]
