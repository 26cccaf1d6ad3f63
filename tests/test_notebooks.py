import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 4
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, 4)
        nbformat.validate(notebook)
        assert not any(cell.get("outputs") for cell in notebook.cells), path.name


def test_every_notebook_runs(tmp_path):
    """They share a kernel, emptied between them, so that the imports are paid for once."""
    cells = []
    for path in NOTEBOOKS:
        cells += [nbformat.v4.new_code_cell("%reset -f"), *nbformat.read(path, 4).cells]
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    notebook = nbformat.v4.new_notebook(cells=cells)
    scratch = dict.fromkeys(("TMPDIR", "XDG_DATA_HOME", "IPYTHONDIR"), str(tmp_path))
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path, env=os.environ | scratch)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count("image/png") == 8
    assert kinds.count("application/vnd.holoviews_exec.v0+json") >= 3
    if warned := [output.text for output in outputs if "Warning" in output.get("text", "")]:
        pytest.fail(warned[0])
