import os
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import brightcore as bc

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 4
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, 4)
        nbformat.validate(notebook)
        assert not any(cell.get("outputs") for cell in notebook.cells), path.name


def test_the_method_notebook_explains_the_right_voxel_of_a_cropped_cube():
    whole = bc.simulate(shape=(30, 64, 64), n_events=0).cube
    event = {
        "t0": 18,
        "y0": 40,
        "x0": 45,
        "amplitude": 0.01,
        "sigma_t": 2,
        "sigma_y": 2,
        "sigma_x": 2,
    }
    simulation = bc.plant(whole[5:, 10:, 20:], pd.DataFrame([event]))
    asked = []
    names = {"bc": bc, "simulation": simulation, "result": bc.detect(simulation.cube)}
    (cell,) = (c for c in nbformat.read(NOTEBOOKS[1], 4).cells if "explain(result" in c.source)
    exec(cell.source, names | {"explain": lambda _, *voxel: asked.append(voxel)})
    assert asked == [(13, 30, 25)]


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
    assert kinds.count("image/png") == 2
    assert kinds.count("application/vnd.holoviews_exec.v0+json") >= 12
    assert [output for output in outputs if output.output_type == "error"] == []  # in a display
    if warned := [output.text for output in outputs if "warning" in output.get("text", "").lower()]:
        pytest.fail(warned[0])
