"""The work follows the dead traces and the effort, and choices are made on samples. Work is counted, never timed."""

import numpy as np
import pytest

from proxqn.seismic import interpolate, pieces
from proxqn.seismic.methods import pilots, planewave
from tests.support.seismic import keep, score, waves


@pytest.fixture
def work(monkeypatch):
    """Return a list that gets the passes of each window that runs, times the cube of its live traces."""
    counts, fill_windows = [], planewave.fill_windows

    def counted(traces, design, *others):
        counts.extend(design.passes * np.diff(others[-1][:, 0], prepend=0) ** 3)
        return fill_windows(traces, design, *others)

    monkeypatch.setattr(planewave, "fill_windows", counted)
    return counts


@pytest.fixture
def trials(monkeypatch):
    patches, choose = [], pilots.choose
    monkeypatch.setattr(
        pilots, "choose", lambda patch: patches.extend([patch] * bool(patch.effort.sample)) or choose(patch)
    )
    return patches


def noisy_cube(shape, noise=0.03):
    i, j = np.indices(shape)
    cube = waves(8 * np.sin(i / 12) + 6 * np.cos(j / 15), 48)
    return cube + noise * np.random.default_rng(0).normal(size=cube.shape)


def test_few_dead_traces_cost_what_their_neighbourhoods_do(work):
    cube, live = noisy_cube((120, 90)), np.ones((120, 90), bool)
    live[20, 20] = live[100, 70] = False
    assert score(cube, interpolate(cube, live).data, live) > 15
    whole = sum(work)
    work.clear()
    for crop in (np.s_[16:25, 16:25], np.s_[96:105, 66:75]):
        interpolate(cube[crop], live[crop])
    assert whole <= sum(work)


def test_more_effort_does_more_work_and_is_no_worse(work):
    cube, live = noisy_cube((16, 16)), keep((16, 16))
    scores, costs = [], []
    for effort in ("quick", "normal", "thorough"):
        result = interpolate(cube, live, effort=effort)
        scores.append(score(cube, result.data, live))
        costs.append(sum(work) - sum(costs))
        assert -5 < result.validation_snr - scores[-1] < 2
    assert scores[0] > 15
    assert np.all(np.diff(scores) > -0.05)
    assert 3 * costs[0] < costs[1] < costs[2]


def test_trial_has_a_fixed_size(work, trials):
    costs = []
    for shape in ((36, 36), (100, 100)):
        trials.clear()
        interpolate(noisy_cube(shape), keep(shape), workers=1)
        work.clear()
        pilots.choose(trials[0])
        costs.append(sum(work))
    assert len(trials) == 2
    assert costs[1] < 1.5 * costs[0]  # One trial served all four pieces; the other was ours.


def test_choice_is_made_again_where_the_data_changes(command, trials, rng):
    shot, channel = (index.ravel() for index in np.indices((16, 40)))
    truth = waves(0.5 * channel + 0.2 * shot, 64) + np.where(shot < 8, 0.005, 0.12)[:, None] * rng.normal(
        size=(640, 64)
    )
    live = channel % 4 != 2
    report = command.source.with_name("filled.csv")
    out = command(truth * live[:, None], {9: shot + 1, 37: 25 * channel}, "--report", report, "--frame", "planewave")
    estimates = np.loadtxt(report, delimiter=",", skiprows=1, usecols=-1).reshape(2, -1).mean(axis=1)
    scores = [score(truth[half], out.samples[half], live[half]) for half in (shot < 8, shot >= 8)]
    assert len(trials) == 2
    assert scores[0] > 28
    assert np.all(abs(estimates - scores) < 3)


def test_pilots_widen_the_reach_of_a_trial_but_not_of_each_other(monkeypatch):
    monkeypatch.setattr(pilots, "_attributes", np.atleast_1d)
    monkeypatch.setattr(pilots, "choose", lambda attribute: f"tried at {attribute}")
    known = []
    for attribute in (0.0, 0.9, 1.8):
        known.append(pilots.studied(attribute, known))
    assert [pilot.choice for pilot in known] == ["tried at 0.0", "tried at 0.0", "tried at 1.8"]
    assert pilots.choice_for(1.5, known[:2]) == "tried at 0.0"
    assert pilots.choice_for(2.0, known[:2]) == "tried at 2.0"


def test_estimate_counts_the_errors_of_every_stretch_of_time(rng):
    data = waves(np.arange(40), 256) + 0.1 * rng.normal(size=(40, 256))
    whole, cut = (interpolate(data, keep((40,)), effort="quick", patch=patch) for patch in (None, (64, 64)))
    assert cut.validation_snr == pytest.approx(whole.validation_snr, abs=2)


def test_seams_between_pieces_and_stretches_do_not_show():
    cube, live = np.tile(noisy_cube((40, 40)), 2), keep((40, 40))
    whole, cut = (interpolate(cube, live, effort="quick", patch=patch).data for patch in (None, (20, 20, 64)))
    assert score(cube, cut, live) > score(cube, whole, live) - 0.3


@pytest.mark.parametrize("seed", range(6))
def test_pieces_cover_the_work_once_and_are_bounded(seed):
    rng = np.random.default_rng(seed)
    shape = [(2000,), (150, 170), (40, 30, 9, 7)][seed % 3]
    to_do = rng.random(shape) < (0.4 if seed < 3 else 8 / np.prod(shape))
    covered = np.zeros(shape, int)
    for piece in pieces.cut(~to_do, to_do, len(shape)):
        covered[piece.region] += piece.is_own
        assert to_do[piece.core].any()
        assert piece.is_own.size <= 30_000
    assert covered.max() == 1
    assert covered[to_do].all()
    assert seed < 3 or covered.mean() < 0.5


def test_idle_lines_between_dead_traces_are_not_read():
    to_do = np.zeros((50, 50), bool)
    to_do[[10, 40], [10, 40]] = True
    assert [piece.is_own.shape for piece in pieces.cut(~to_do, to_do, 2)] == [(11, 11), (11, 11)]


@pytest.mark.filterwarnings("ignore")
def test_frame_sees_a_whole_piece_however_few_traces_are_dead(trials):
    live = np.ones((24, 10), bool)
    live[[2, 20], 5] = False
    interpolate(noisy_cube(live.shape), live, frame="wavelet")
    assert [patch.grid.live.shape for patch in trials] == [live.shape]
