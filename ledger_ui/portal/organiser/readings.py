"""Uploading meter exports. They wait in a folder of their own until the organiser has seen them."""

import os
import re
import secrets
import shutil
import time
from pathlib import Path
from typing import get_args

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from ledger_ui.portal.wording import local
from offchain.errors import InputError
from offchain.pilot import uploads
from offchain.pilot.pilot import Pilot
from offchain.units import counted

WAITING_SECONDS = 86_400
_MOST_NAME_BYTES = 200


def _waiting(pilot: Pilot) -> Path:
    pilot.require("utility")
    return pilot.folder.of("utility") / "uploads"


def _folder(pilot: Pilot, upload: str) -> Path:
    folder = _waiting(pilot) / upload
    return folder if re.fullmatch("[0-9a-f]{32}", upload) and folder.is_dir() else abort(404)


def _file_name(given: str) -> str:
    """Some exports are known by their file's name alone, so as much of it is kept as is safe."""
    name = "".join(c for c in re.split(r"[/\\:]", given)[-1] if c.isprintable()).lstrip(". ")
    return name.encode()[-_MOST_NAME_BYTES:].decode(errors="ignore").lstrip(". ") or "export"


def _understood(pilot: Pilot, folder: Path) -> uploads.Preview:
    """The organiser knows its files by their names, and not by where they wait."""

    def plain(text: str) -> str:
        return re.sub(rf"{re.escape(f'{folder}{os.sep}')}\d+.", "", text)

    try:
        meters, files, warnings = uploads.preview(pilot.books, sorted(folder.glob("*/*")))
    except InputError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(
            *(plain(str(fault)) for fault in error.faults), "Nothing was kept."
        ) from None
    files = [(plain(file), layout, notes) for file, layout, notes in files]
    return uploads.Preview(meters, files, tuple(map(plain, warnings)))


def listing(pilot: Pilot) -> str:
    owners = {meter: member.name for member in pilot.books.members() for meter in member.meters}
    rows = [
        (name, owners.get(name), local(start, pilot.timezone), local(end - 1, pilot.timezone))
        for name, start, end, _ in pilot.books.meters().values()
    ]
    return render_template("organiser/readings.html", rows=rows)


def upload(pilot: Pilot) -> ResponseReturnValue:
    for old in _waiting(pilot).glob("*"):
        if old.stat().st_mtime < time.time() - WAITING_SECONDS:
            shutil.rmtree(old, ignore_errors=True)
    if not (files := [file for file in request.files.getlist("files") if file.filename]):
        raise InputError("Choose at least one file.")
    folder = _waiting(pilot) / secrets.token_hex(16)
    for number, file in enumerate(files):
        (folder / f"{number:04}").mkdir(parents=True)
        file.save(folder / f"{number:04}" / _file_name(file.filename or ""))
    return redirect(url_for(".readings_preview", upload=folder.name), 303)


def preview(pilot: Pilot, upload: str) -> str:
    seen, zone = _understood(pilot, _folder(pilot, upload)), pilot.timezone
    meters = [
        each.summary()
        | {"first": local(each.series.start, zone), "last": local(each.series.end, zone)}
        | {"repeat": each.repeats}
        for each in seen.meters
    ]
    names = sorted((member.name for member in pilot.books.members()), key=str.casefold)
    files = [(file, _layout_words(layout), notes) for file, layout, notes in seen.files]
    shown = {"warnings": seen.warnings, "files": files, "meters": meters, "names": names}
    return render_template("organiser/preview.html", **shown)


def _layout_words(layout: str) -> str:
    return (
        "Read by its headers" if layout == "by_headers" else f"Layout: {layout.replace('_', ' ')}"
    )


def _keep(pilot: Pilot, seen: uploads.Preview) -> str:
    """A repeat with no choice, as when another upload was kept meanwhile, is left out."""
    names, form = {member.name for member in pilot.books.members()}, request.form
    meters = [each.series.meter for each in seen.meters]
    known: dict[str | None, uploads.Choice] = {each: each for each in get_args(uploads.Choice)}
    choices = {meter: known.get(form.get(f"repeat {meter}"), "skip") for meter in meters}
    kept = uploads.decided(pilot.books, seen, choices)
    owners = {meter: name for meter in meters if (name := form.get(f"owner {meter}", "")) in names}
    uploads.keep(pilot.books, kept, owners)
    news = f"Kept the readings of {counted(len({each.series.meter for each in kept}), 'meter')}."
    if left := len(meters) - len(kept):
        news += f" Left out {counted(left, 'meter')} whose readings repeat another's."
    return news


def decide(pilot: Pilot, upload: str) -> ResponseReturnValue:
    folder = _folder(pilot, upload)
    if "keep" in request.form:
        flash(_keep(pilot, _understood(pilot, folder)))
    else:
        flash("Nothing was kept.")
    shutil.rmtree(folder, ignore_errors=True)
    return redirect(url_for(".readings_listing"), 303)
