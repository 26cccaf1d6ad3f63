from contextlib import nullcontext

import pytest
from small_surveys import write_observations

from brightcore.analysis.surveys import cluster


@pytest.fixture
def observations(tmp_path):
    return write_observations(tmp_path / "in")


@pytest.fixture
def in_process(monkeypatch):
    """Run a survey's tasks here, in turn. test_cluster.py uses real workers."""

    def run_all(client, function, tasks, report):
        outcomes = {}
        for name, task in tasks.items():
            report(len(outcomes), True)
            outcomes[name] = function(task)
        return outcomes

    monkeypatch.setattr(cluster, "connected", lambda *_: nullcontext())
    monkeypatch.setattr(cluster, "run_all", run_all)
