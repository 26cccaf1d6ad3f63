import json
import shlex

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import brightcore as bc
from brightcore.cli import main
from brightcore.grid import Grid

SHAPE = (30, 64, 72)
SMALL = "--shape 30,64,72"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


def test_simulate_writes_what_python_gives(run):
    run(f"simulate -o a.fits {SMALL} --kind powerlaw --seed 3 --wings --drift 0,1 --slopes 2.5,3,2")
    made = bc.simulate(
        "powerlaw", shape=SHAPE, seed=3, wings=True, drift=(0, 1), slopes=(2.5, 3, 2)
    )
    cube = bc.open_cube("a.fits", prepare=False)
    np.testing.assert_array_equal(cube, made.cube)
    assert (Grid.from_cube(cube).cadence, Grid.from_cube(cube).pixel_area) == pytest.approx(
        (9.46, 0.16635**2)
    )
    pd.testing.assert_frame_equal(pd.read_csv("a_truth.csv", index_col="true_id"), made.truth)
    np.testing.assert_array_equal(fits.getdata("a.fits", "TRUTH")["x_px"], made.truth["x_px"])
    np.testing.assert_array_equal(
        bc.simulate(**json.loads(fits.getval("a.fits", "SIMULATE"))).cube, cube
    )


def test_simulate_takes_the_hard_scenes(run):
    events = "--sigma-t 1,2 --sigma-xy 1,3 --spacing 20 --period 10"
    run(f"simulate -o a.fits {SMALL} {events} --seeing 0.8 --red-noise 0.1")
    options = {"sigma_t": (1, 2), "sigma_xy": (1, 3), "spacing": 20, "period": 10}
    made = bc.simulate(shape=SHAPE, seeing=0.8, red_noise=0.1, **options)
    np.testing.assert_array_equal(fits.getdata("a.fits"), made.cube)


def test_simulate_takes_a_background_and_never_replaces_it(run):
    run(f"simulate -o flat.fits {SMALL} --background 400 --n-events 0")
    run("simulate -o b.fits --background flat.fits --n-events 0")
    assert fits.getdata("b.fits").shape == (120, 64, 72)
    assert fits.getdata("b.fits").mean() == pytest.approx(400, abs=1)
    assert "is an input" in run("simulate -o flat.fits --background flat.fits --overwrite", 1)
    assert "exists already" in run("simulate -o b.fits", 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --shape 10x10", "--shape is '10x10'"),
        ("simulate --kind other", "kind must be"),
        ("simulate --sigma-t 5", "sigma_t must be 2 numbers"),
        ("simulate --period 1e-9", "Raise period"),
        ("validate --kind hard --json", "give --csv"),
        ("simulate -o a.nc", ".fits"),
        ("simulate --background absent.fits", "absent.fits"),
        ("validate --sweep t_high", "t_high=7,9,11"),
        ("validate --kind powerlaw", "--json or --sweep"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(run, tmp_path, command, message):
    assert message in run(command, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["bandpass", "matched"])
def test_json_is_one_object_of_scores(run, method):
    printed = json.loads(run(f"validate --json --seed 7 {SMALL} --method {method}"))
    made = bc.simulate(seed=7, shape=SHAPE)
    scores = bc.score(bc.detect(made.cube, method=method), made).to_dict()
    assert printed == pytest.approx({"kind": "paper", "seed": 7, "seeds": 1} | scores)


def test_validate_prints_the_paper_beside_ours(run):
    printed = run(f"validate --seeds 2 {SMALL} --csv figures.csv")
    saved = (
        pd.read_csv("figures.csv").query("case == '0.09, 0.40, 9, 7' and figure == 'tp'").iloc[0]
    )
    paper, ours = printed.split("0.09, 0.40, 9, 7")[1].splitlines()[:2]
    assert paper.split()[:2] == ["paper", "48.51"]
    assert ours.split()[:3] == ["ours", f"{saved['mean']:.2f}", f"±{saved['spread']:.2f}"]
    assert "Section 3.1" in printed and "Section 3.2" in printed


def test_a_sweep_is_averaged_over_seeds(run):
    rows = json.loads(run(f"validate {SMALL} --sweep t-high=7,12 --seeds 2 --json"))
    tables = [bc.sweep(bc.simulate(seed=seed, shape=SHAPE), {"t_high": [7, 12]}) for seed in (0, 1)]
    assert [row["t_high"] for row in rows] == [7, 12]
    assert [row["tp"] for row in rows] == pytest.approx(list(sum(t["tp"] for t in tables) / 2))
