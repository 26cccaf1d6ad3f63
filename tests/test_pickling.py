"""What the public functions return can be copied, and can cross between processes."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kinds_of_result import results_in
from released import returned

import brightcore as bc
from brightcore.reproduce import command

COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
}


def assert_works_like(result, original):
    pd.testing.assert_frame_equal(result.events, original.events, check_exact=True)
    xr.testing.assert_equal(result.labels, original.labels)
    np.testing.assert_array_equal(result.cube, original.cube)
    again = bc.redetect(result)
    assert again.run_id == original.run_id
    assert command(again).startswith("brightcore detect")


@pytest.mark.parametrize("how", COPIES)
def test_a_result_is_copied(tmp_path, how):
    for result in results_in(tmp_path).values():
        assert_works_like(COPIES[how](result), result)


def test_results_come_back_from_a_process_that_has_ended(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        results = pool.submit(results_in, tmp_path).result()
    assert results["lazy"].cube.chunks is not None
    here = bc.detect(results["in memory"].cube)
    assert len(here.events) == 2
    for result in results.values():
        assert_works_like(result, here)


def test_a_changed_cube_is_still_known_to_be_changed(tmp_path):
    result = results_in(tmp_path)["in memory"]
    result.cube.values[0, 0, 0] += 1
    assert command(bc.redetect(copy.deepcopy(result))).startswith("#")


@pytest.mark.parametrize("how", COPIES)
def test_what_the_other_functions_return_is_copied(how):
    for name, thing in returned().items():
        if name.islower() and not name.startswith("detect"):
            assert repr(COPIES[how](thing)) == repr(thing), name
