"""Surveys on a real scheduler, with worker processes on loopback."""

import os
import signal
import socket

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from small_surveys import stalls_once

import brightcore as bc
from brightcore.analysis.surveys import cluster, run_survey, running


def listening():
    family = [psutil.Process(), *psutil.Process().children()]
    return {c.laddr for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN}


def test_killing_a_worker_changes_nothing(observations, tmp_path, monkeypatch, request):
    before, opened, killed = listening(), set(), []
    note = observations / "day1" / ".pid"

    def kill_when_started(stage, done, total):
        if note.exists() and not killed:
            opened.update(listening() - before)
            killed.append(int(note.read_text()))
            os.kill(killed[0], signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(running, "attempt", stalls_once)
        survey = run_survey(observations, tmp_path / "out", workers=2, progress=kill_when_started)
    assert killed[0] != os.getpid()
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert len(opened) == 5  # the scheduler, two nannies and two workers: no web pages
    assert not listening() - before
    assert survey.failures == {}

    request.getfixturevalue("in_process")
    calm = run_survey(observations, tmp_path / "calm")
    pd.testing.assert_frame_equal(survey.events, calm.events)
    pd.testing.assert_frame_equal(survey.observations, calm.observations)


def test_a_task_that_always_kills_its_worker_fails_alone():
    def dies_if_told(order):
        return os._exit(1) if order == "die" else ("detected", order)

    ports = {"dashboard_address": "127.0.0.1:0"}
    quick = {"scheduler_kwargs": {"allowed_failures": 0, "dashboard": False}, "silence_logs": 50}
    tasks = {"poison": "die", "bystander": "one", "later": "two"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **ports, **quick) as theirs:
        with cluster.connected(theirs.scheduler_address, 1) as client:
            outcomes = cluster.run_all(client, dies_if_told, tasks, lambda *_: None)
        with Client(theirs.scheduler_address, set_as_default=False) as again:
            assert again.submit(abs, -1).result() == 1  # the user's cluster is left running
    assert outcomes == {
        "poison": ("failed", cluster.KILLED),
        "bystander": ("detected", "one"),
        "later": ("detected", "two"),
    }


def test_a_scheduler_that_does_not_answer(observations, tmp_path, monkeypatch):
    monkeypatch.setattr("brightcore._utils.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(bc.SettingsError, match="No Dask scheduler answers"):
            run_survey(observations, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
