"""File names for members. A name is any text, so only its hash tells one file from another."""

import hashlib
import re
import unicodedata

_MOST_LETTERS = 40


def file_stem(name: str) -> str:
    """The name's letters and digits in any script: `Zoë Müller` gives `zoë-müller-` and a hash."""
    letters = unicodedata.normalize("NFC", name.lower())
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters).split()
    return _with_hash("-".join(words), name)


def key_stem(name: str) -> str:
    """In ASCII, since ledger folders of the first release hold their traders' keys so."""
    return _with_hash(re.sub(r"[^a-z0-9]+", "-", name.lower()), name)


def _with_hash(stem: str, name: str) -> str:
    return f"{stem[:_MOST_LETTERS].strip('-')}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
