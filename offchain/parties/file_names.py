"""A file name for a member."""

import hashlib
import re


def file_stem(name: str) -> str:
    """A name is any text, so only its hash can tell one file from another."""
    digest = hashlib.sha256(name.encode()).hexdigest()[:16]
    return f"{re.sub(r'[^a-z0-9]+', '-', name.lower())[:40].strip('-')}-{digest}"
