import numpy as np
import pandas as pd
import pytest

from brightcore import Flag, SettingsError
from brightcore._utils.csv import csv_bytes
from brightcore.columns import EVENTS, TWINS, best_column, flag_names


def test_either_twin_gives_the_physical_one_if_it_is_there():
    for pair in TWINS.items():
        assert [best_column(name, EVENTS) for name in pair] == [pair[1]] * 2
        assert [best_column(name, pair[:1]) for name in pair] == [pair[0]] * 2
        assert set(pair) <= set(EVENTS)
    assert best_column("n_frag", EVENTS) == "n_frag"


def test_every_value_of_flags_goes_to_names_and_back():
    for value in np.arange(128):
        assert Flag.from_names(Flag(value).names) == Flag.from_names(flag_names(value)) == value
    assert Flag(np.float64(9)).name == "EDGE|MISSING"
    assert (pd.Series([3, 2]) & Flag.EDGE).tolist() == [1, 0]
    with pytest.raises(SettingsError, match="no flag 'egde'"):
        Flag.from_names("egde")


def test_csv_guards_text_and_headings_but_not_numbers():
    times = pd.to_datetime(["2021-10-01", None])
    table = pd.DataFrame({"=a": pd.Categorical(["=1", None]), "t": times, "x": [-1, 2]})
    assert csv_bytes(table) == b"'=a,t,x\n'=1,2021-10-01T00:00:00.000,-1\n,,2\n"
