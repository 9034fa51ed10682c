"""Feed damaged meter exports and prices to their readers, looking for a crash or a hang.

python -m scripts.fuzz_meters [--seconds 60] [--seed 0]
"""

import io
import random
import re
import tempfile
import warnings
import zipfile
from pathlib import Path

from offchain.errors import InputError
from offchain.meters.summary import summarise_meters
from scripts import fuzzing

SAMPLES = sorted((Path(__file__).parents[1] / "tests/meters/layouts").rglob("*.[cxj]*"))
_NUMBERS = (
    *("0", "00", "-1", "1", "02", "03", "24", "25", "60", "99", "300", "1970", "2106", "9999"),
    *("1e9", "1e308", "0.0000001", "NaN", "Inf", "9" * 15, "9" * 30),
)
_PIECES = (
    *"<>{}[]\"';,:=+-./\n\r\t \0\x1b\xa0\u0663\udc80",
    *("kW", "Wh", "m³", "gas", "export", "start", "end", "total", "null", "unavailable", "T", "Z"),
    *_NUMBERS,
)


def _garbled(data: bytes, chance: random.Random) -> bytes:
    lines = data.decode().splitlines(keepends=True)
    if chance.random() < 0.3:
        lines = lines[: chance.choice((1, 2, 3, 4, 8))] + lines[-chance.choice((1, 2, 5)) :]
    if chance.random() < 0.1:
        lines[1:] = chance.sample(lines[1:], len(lines) - 1)
    # Headers decide the most, and are a small part of a file.
    split = chance.choice((1, 6, len(lines), len(lines)))
    words = re.findall(r"\d+|[^\W\d]+|.", "".join(lines[:split]), re.DOTALL)
    text = fuzzing.garbled(words, chance, _PIECES, _NUMBERS) + "".join(lines[split:])
    return text.encode(errors="surrogateescape")


def _zipped(parts: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return packed.getvalue()


def damaged(sample: Path, chance: random.Random) -> bytes:
    if sample.suffix == ".xlsx":
        with zipfile.ZipFile(sample) as book:
            parts = {name: book.read(name) for name in book.namelist()}
        name = chance.choice([name for name in parts if "sheet" in name or "Strings" in name])
        return _zipped(parts | {name: _garbled(parts[name], chance)})
    data = _garbled(sample.read_bytes(), chance)
    if chance.random() < 0.1:
        packed = bytearray(_zipped({sample.name: data}))
        packed[-chance.randrange(1, 120)] = chance.randrange(256)
        return bytes(packed)
    return data


def attempt(chance: random.Random, folder: Path) -> str:
    """How it ended. Any other exception, and any warning from a library, is a finding."""
    sample = chance.choice(SAMPLES)
    path = folder / sample.name
    path.write_bytes(damaged(sample, chance))
    zone = chance.choice((None, "Europe/Berlin", "Europe/Berlin", "Australia/Lord_Howe"))
    out = None if sample.name.startswith("price") else folder / "plain.csv"
    with warnings.catch_warnings(action="error"):
        try:
            summarise_meters([path], zone, out)
        except InputError:
            return "refused"
        except Exception as error:
            error.add_note(f"on {sample.name} in {zone}, as {path.read_bytes()[:2000]!r}")
            raise
    return "read"


def main() -> None:
    options = fuzzing.parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        fuzzing.fuzz(lambda chance: attempt(chance, Path(folder)), options)


if __name__ == "__main__":
    main()
