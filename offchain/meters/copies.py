"""Files that a browser or a file manager has named `anna (1).csv` or `anna - Copy.csv`."""

import re
from dataclasses import replace
from itertools import product
from pathlib import PurePath

import numpy as np

from offchain.errors import Fault
from offchain.meters.channels import ABSENT, Channel
from offchain.tables.findings import Report, quoted

_MARK = re.compile(r"(?i)([ _-]*\(\d{1,2}\)|[ _-]+(copy|kopie|copie|copia)( \d{1,2})?)+\Z")


def unmarked(meter: str, file: str) -> str:
    """A meter that is named inside its file keeps its name, whatever that looks like."""
    from_name = _MARK.search(PurePath(file).stem)
    return (
        _MARK.sub("", meter) if from_name and meter.endswith(from_name[0].strip(" _-")) else meter
    )


def copy_warning(first: str, is_joined: bool, file: str) -> Fault:
    problem = f"its readings are unlike those of {quoted(first)}, so it is another meter"
    if is_joined:
        problem = f"by its name it is another download of the meter {quoted(first)}"
    return Fault(problem, "If that is wrong, rename the file.", file)


def join_copies(by_meter: dict[str, list[Channel]], report: Report) -> None:
    """A second download belongs to the first one's meter, unless its readings are another's."""
    for meter, own in list(by_meter.items()):
        first = unmarked(meter, own[0].file)
        if first == meter or first not in by_meter:
            continue
        is_joined = not any(_contradict(*pair) for pair in product(own, by_meter[first]))
        if is_joined:
            by_meter[first] += (replace(each, meter=first) for each in by_meter.pop(meter))
        report.warn("copy", copy_warning(first, is_joined, own[0].file))


def _contradict(one: Channel, other: Channel) -> bool:
    """Whether most readings of the same direction and interval differ."""
    if one.direction != other.direction:
        return False
    _, here, there = np.intersect1d(one.starts, other.starts, return_indices=True)
    ours, theirs = one.micro_kwh[here], other.micro_kwh[there]
    known = np.maximum(one.quality[here], other.quality[there]) < ABSENT
    in_use = known & (ours + theirs > 0)
    return bool(2 * (in_use & (ours != theirs)).sum() > in_use.sum())
