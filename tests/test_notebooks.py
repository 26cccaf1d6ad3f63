"""The manual's build runs the notebooks, and fails on an error or a warning in them."""

from pathlib import Path

import nbformat
import pandas as pd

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
