import pytest

from brightcore.analysis.channels import chance


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr(chance, "TRIALS", chance.MIN_TRIALS)
