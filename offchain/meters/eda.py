"""Austria's EDA report: rows of labels say whose each column is, and what it holds."""

from dataclasses import replace

import numpy as np

from offchain.meters.channels import Channel, Context
from offchain.meters.descriptions import layout_from
from offchain.meters.table_files import Top
from offchain.meters.tabular import read_columns
from offchain.meters.vocabulary import fits, folded
from offchain.tables.findings import listed
from offchain.tables.times import looks_like_time

# The other columns hold the community's own sharing, which would count energy twice.
_MEASURED = {
    "import": "Gesamtverbrauch lt. Messung*",
    "export": "Gesamte gemeinschaftliche Erzeugung*",
}
_LAYOUT = {
    "start": "time",
    "value": "value",
    "quality": "MM",
    "estimated": ["L2", "L3"],
    "missing": "L0",
    "decimal": ",",
    "usual_timezone": "Europe/Vienna",
}


def _labels(top: Top) -> dict[str, list[str]]:
    return {folded(row[0]): row for row in top.rows}


def is_eda(top: Top) -> bool:
    labels = _labels(top)
    return {"meteringpointid", "metercode"} <= labels.keys() and not fits(top.sheet.title, "*Log*")


def read_eda(top: Top, context: Context) -> list[Channel]:
    labels = _labels(top)
    meters, codes = labels["meteringpointid"], labels["metercode"]
    header = top.rows.index(codes)
    columns = top.columns(header, context.report)
    # More labels and a row of sums may stand between the header and the readings.
    begun = np.maximum.accumulate(columns[0].where(looks_like_time))
    times = columns[0].taken(begun)
    layout, channels = layout_from("eda_report", _LAYOUT), []
    points = {name for name in meters[1:] if name not in ("", "MM", "TOTAL")}
    for place, (meter, code) in enumerate(zip(meters, codes, strict=False)):
        direction = next((way for way, name in _MEASURED.items() if fits(code, name)), None)
        if direction and meter in points:
            same = np.zeros(len(times.codes), np.int32)
            roles = {
                "start": [times],
                "meter": [replace(times, name="", texts=[meter], codes=same)],
                direction: [columns[place].taken(begun)],
            }
            if any("MM" in row[place + 1 : place + 2] for row in top.rows[: header + 2]):
                roles["quality"] = [column.taken(begun) for column in columns[place + 1 :][:1]]
            channels += read_columns(roles, layout, top.sheet, context)
    if lacking := sorted(points - {channel.meter for channel in channels}) or not points:
        names = listed(lacking) if isinstance(lacking, list) else "any meter"
        problem = f"no column holds the measured consumption or generation of {names}"
        raise context.refusal(problem, "Download the report with its quarter-hour energy data.")
    return channels
