"""The fingerprint that suites and runs store."""

import hashlib


def digest_of(*parts: bytes) -> str:
    """Sixteen hexadecimal digits."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]
