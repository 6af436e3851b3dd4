# SHIM
from typing import Any


def given_digest(kind: Any, instances: Any) -> str:
    return str(kind.instances.digest_all(instances))
