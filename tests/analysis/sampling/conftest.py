"""Five events at known places on the Sun."""

import pytest
import solar_scenes as scenes


@pytest.fixture(scope="module")
def maps():
    return scenes.brightenings()


@pytest.fixture(scope="module")
def result(maps):
    return scenes.detected(maps)
