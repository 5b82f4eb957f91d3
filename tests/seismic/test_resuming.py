"""A stopped run goes on from its draft, and ends with the bytes of an unbroken one."""

import errno
import os
import signal

import numpy as np
import pytest

from proxqn.kernels import runtime
from proxqn.seismic import journal, progress, writer
from proxqn.seismic.files import traces
from proxqn.seismic.files.output import Draft
from proxqn.seismic.jobs import Job
from tests.support.seismic import segy_bytes, waves

SHOT, CHANNEL = (index.ravel() for index in np.indices((6, 12)))
GAPPED = waves(0.3 * (SHOT + CHANNEL), 40) * (CHANNEL != 5)[:, None]
HEADERS = {9: SHOT + 1, 37: 50 + 20 * CHANNEL}


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def flags(command, tmp_path):
    command.source.write_bytes(segy_bytes(GAPPED, HEADERS))
    return "--frame", "linear", "--upsample", "2", "--test-fraction", "0.2", "--report", tmp_path / "filled.csv"


def stop_at_job(number, stop, monkeypatch):
    """Return the list of jobs that run. Only the first two reach the journal."""
    started, run = [], Job.run
    monkeypatch.setattr(runtime, "THREADS", 1)

    def watched(job, *arguments, **options):
        started.append(job)
        monkeypatch.setattr(writer, "_BETWEEN_CHECKPOINTS", 0 if len(started) <= 2 else np.inf)
        if len(started) == number:
            stop()
        return run(job, *arguments, **options)

    monkeypatch.setattr(Job, "run", watched)
    return started


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGHUP", "full disk"])
def test_resumed_run_ends_with_the_same_bytes(how, flags, command, monkeypatch, request):
    folder = command.source.parent
    summary = command.interpolate(*flags).splitlines()
    unbroken = {path: path.read_bytes() for path in folder.iterdir()}
    command.target.unlink()
    flags[-1].unlink()
    if how != "full disk":  # The tests themselves may run with the signal switched off.
        before = signal.signal(getattr(signal, how), signal.default_int_handler if how == "SIGINT" else signal.SIG_DFL)
        request.addfinalizer(lambda: signal.signal(getattr(signal, how), before))
    stop = full_disk if how == "full disk" else lambda: os.kill(os.getpid(), getattr(signal, how))
    started = stop_at_job(5, stop, monkeypatch)

    assert ".out.sgy.part; the same command" in command.interpolate(*flags, status=1 if how == "full disk" else 130)
    assert not command.target.exists()
    assert not flags[-1].exists()
    resumed = command.interpolate(*flags, "--resume").splitlines()
    assert {path: path.read_bytes() for path in folder.iterdir()} == unbroken
    assert len(started) == 5 + 4
    assert resumed[:3] == summary[:3]


@pytest.fixture
def draft(flags, command, monkeypatch):
    stop_at_job(3, full_disk, monkeypatch)
    command.interpolate(*flags, status=1)
    return command.target.with_name(".out.sgy.part")


@pytest.mark.parametrize("trace", [0, 40, 71])
def test_draft_is_refused_if_any_trace_of_in_has_changed(trace, flags, command, monkeypatch):
    monkeypatch.setattr(traces, "_BATCH_BYTES", 4000)
    stop_at_job(3, full_disk, monkeypatch)
    command.interpolate(*flags, status=1)
    command.source.write_bytes(segy_bytes(GAPPED * (1 + (np.arange(72) == trace))[:, None], HEADERS))
    assert "from another IN; leave out --resume" in command.interpolate(*flags, "--resume", status=1)


def test_draft_with_other_flags_is_refused(draft, flags, command):
    assert "other flags; leave out --resume" in command.interpolate(*flags, "--max-gap", "9", "--resume", status=1)


def test_draft_of_another_version_is_refused(draft, flags, command, monkeypatch):
    monkeypatch.setattr(journal, "_version", lambda: "next")
    assert "another version of proxqn; leave out --resume" in command.interpolate(*flags, "--resume", status=1)


def test_draft_that_is_cut_short_is_refused(draft, flags, command):
    draft.write_bytes(draft.read_bytes()[:-1])
    assert "no longer whole; leave out --resume" in command.interpolate(*flags, "--resume", status=1)


def test_draft_with_a_damaged_journal_is_refused(draft, flags, command):
    draft.with_suffix(".part.json").write_text("{")
    assert "damaged journal; leave out --resume" in command.interpolate(*flags, "--resume", status=1)


def test_refused_draft_is_kept(draft, flags, command):
    command.interpolate(*flags, "--max-gap", "9", "--resume", status=1)
    assert draft.exists()


def test_run_without_resume_replaces_a_draft(draft, flags, command):
    assert "starting afresh" in command.interpolate(*flags)
    assert not draft.exists()


def test_second_run_keeps_out_of_a_draft_in_use(flags, command):
    first = Draft(command.target)
    assert "another run is writing" in command.interpolate(*flags, status=1)
    assert first.path.exists()
    first.discard()


def test_log_gets_the_total_and_the_time_left(flags, command, monkeypatch):
    seconds = iter(range(0, 1000, 10))
    monkeypatch.setattr(progress, "monotonic", lambda: next(seconds))
    lines = [line for line in command.interpolate("--frame", "linear", "--resume").splitlines() if "done" in line]
    assert lines == ["proxqn: 1 of 6 traces done, about 00:50 left", "proxqn: 3 of 6 traces done, about 00:30 left"]
