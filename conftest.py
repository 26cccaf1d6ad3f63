"""The examples in docstrings write their files into a folder of their own."""

import pytest


@pytest.fixture(autouse=True)
def _examples_run_apart(request: pytest.FixtureRequest) -> None:
    if isinstance(request.node, pytest.DoctestItem):
        folder, patch = map(request.getfixturevalue, ("tmp_path", "monkeypatch"))
        patch.chdir(folder)
        patch.setenv("XDG_DATA_HOME", str(folder))
