"""The tutorial, word for word. Installing is left to CI, and `serve` to the browser tests."""

import re
from pathlib import Path

import pytest
from astropy.table import Table
from manual import IRIS, blocks, first_example, follow, tutorial

NUMBER = r"\d[\d,]*(?:\.\d+)?"


def numbers(line):
    return [float(each.replace(",", "")) for each in re.findall(NUMBER, line)]


def check_output(text):
    """Each line that the page shows is printed. Another machine may move its numbers a little."""
    printed = {re.sub(NUMBER, "#", line): line for line in follow(text).splitlines()}
    shown = [line for kind, code in blocks(text) if kind == "text" for line in code.splitlines()]
    assert shown
    for line in shown:
        ours = printed[re.sub(NUMBER, "#", line)]
        for given, got in zip(numbers(line), numbers(ours), strict=True):
            assert got == pytest.approx(given, rel=0.03, abs=2 * given.is_integer()), ours


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))


def test_the_tutorial_needs_no_data():
    check_output(tutorial()[0])
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert Table.read("events.ecsv")["duration_s"].unit == "s"


@pytest.mark.parametrize("text", [tutorial()[1], first_example()], ids=["tutorial", "README"])
def test_the_examples_on_the_real_file_work(real_data, text):
    Path(IRIS).symlink_to(real_data / "iris" / IRIS)
    check_output(text)
    assert Path("iris.pdf").read_bytes().startswith(b"%PDF")
