import numpy as np
import pytest

import brightcore as bc
from brightcore.preparation.loading import is_large, parse_size

TEXT = (
    "# Réglages\n[detection]\nt_high = 8.5\nf_low = [0.05, 0.09, 0.09]\n[reading]\nalign = true\n"
)
EXPECTED = {"align": True}, {"t_high": 8.5, "f_low": [0.05, 0.09, 0.09]}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"f_low": 0.4}, "must be below f_high"),
        ({"f_low": (0.1, 0.5, 0.1)}, "must be below f_high"),
        ({"f_high": 2}, "from 0 to 1"),
        ({"t_low": 10}, "above t_high"),
        ({"t_high": np.nan}, "Give a number"),
        ({"t_high": "9"}, "Give a number"),
        ({"min_frames": 2.5}, "whole number"),
        ({"kernel_length": 20}, "odd"),
        ({"method": "best"}, "bandpass, matched"),
        ({"thigh": 5}, "Did you mean t_high"),
    ],
)
def test_bad_settings_are_refused_before_the_data_are_touched(keywords, message):
    with pytest.raises(bc.SettingsError, match=message):
        bc.detect(None, **keywords)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (path := tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert bc.read_settings(path) == EXPECTED


def test_format_version_1(request):
    assert bc.read_settings(request.path.parent / "data" / "settings-v1.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_hihg = 8", "Did you mean t_high"),
        ("[detecton]\nt_high = 8", "Did you mean detection"),
        ("t_high = 8,5", "with a point"),
        ("noise = \u201cmeasured\u201d", "straight quotes"),
        ("t_high = 8\n[detection]\nt-high = 9", "twice"),
        ("format_version = 2", "Upgrade"),
        ("cadence = -1", "above 0"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(bc.SettingsError, match=f"s.toml.*{message}"):
        bc.read_settings(path)


def test_memory_budgets():
    assert [parse_size(text) for text in ("2GB", "1.5 GiB", "800m")] == [2e9, 1.5 * 2**30, 8e8]
    assert is_large(10**9, budget=2 * 10**9)
    assert not is_large(5 * 10**7, budget=2 * 10**9)
    with pytest.raises(bc.SettingsError, match="such as 2GB"):
        parse_size("2")
