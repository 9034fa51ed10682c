"""The tutorial notebook. `.ci/run` also runs it from an installed wheel."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "notebook.ipynb"


def test_it_runs_and_shows_what_its_text_says(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    text = " ".join(data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) == 2
    assert "was cut" in text and "The audit passed" in text
    assert "breaks conditions 1, 4, and misses 0.00 of welfare" in text
