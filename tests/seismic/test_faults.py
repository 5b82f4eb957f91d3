"""The common faults of a field trace are named, and do not spread into the filled traces."""

import re
import warnings

import numpy as np
import pytest
from scipy import ndimage

from proxqn.seismic import InterpolationWarning, interpolate, predict, snr
from tests.support.seismic import keep, score

SAMPLES = np.arange(160)
FAULTS = {
    "reversed polarity": lambda trace: -trace,
    "a constant bias": lambda trace: trace + trace.std(),
    "hum": lambda trace: trace + 1.5 * trace.std() * np.sin(1.27 * SAMPLES),
    "clipped": lambda trace: trace.clip(-0.3 * abs(trace).max(), 0.3 * abs(trace).max()),
    "a delay": lambda trace: np.roll(trace, 4),
}


def layers(delays):
    """Return one band-limited reflectivity, with these delays in samples."""
    series = ndimage.gaussian_laplace(np.random.default_rng(3).laplace(size=SAMPLES.size), 1.8)
    return np.fft.irfft(np.fft.rfft(series) * np.exp(-2j * np.pi * delays[..., None] * np.fft.rfftfreq(SAMPLES.size)))


I, J = np.indices((14, 16))  # noqa: E741
DATA = {
    "cube": layers(0.5 * I - 0.3 * J),
    "gentle gather": layers(0.4 * np.arange(70)),
    "steep gather": layers(3.0 * np.arange(70)),
}


def named(caught, fault):
    messages = [str(item.message) for item in caught if fault in str(item.message)]
    return [int(number) for message in messages for number in re.findall(r"\d+", message)]


@pytest.fixture(scope="module", params=[(name, fault) for name in DATA for fault in FAULTS], ids=str)
def damaged(request):
    name, fault = request.param
    truth, live = DATA[name], keep(DATA[name].shape[:-1], 0.7)
    data = truth + 0.05 * truth.std() * np.random.default_rng(1).normal(size=truth.shape)
    clean, bad = score(truth, interpolate(data, live, effort="quick").data, live), np.flatnonzero(live)[12::25]
    for trace in zip(*np.unravel_index(bad, live.shape), strict=True):
        data[trace] = FAULTS[fault](data[trace])
    with warnings.catch_warnings(record=True, action="always") as caught:
        filled = interpolate(data, live, effort="quick").data
    return bad.tolist(), named(caught, fault), clean - score(truth, filled, live)


def test_faulty_traces_are_named_with_their_fault(damaged):
    assert damaged[1] == damaged[0]


def test_faulty_traces_cost_little(damaged):
    assert damaged[2] < 1.5


def test_traces_beside_a_geological_fault_are_not_blamed():
    truth, live = layers(0.3 * I + 5.0 * (J > 7)), keep(I.shape, 0.7)
    assert score(truth, interpolate(truth, live, effort="quick").data, live) > 6


def test_reversed_traces_among_scattered_ones_are_named(rng):
    points = rng.uniform(0, 15, (300, 2))
    truth = layers(points @ [0.5, -0.3])
    signs = np.where(np.isin(np.arange(300), [20, 150]), -1, 1)[:, None]
    with pytest.warns(InterpolationWarning, match="reversed polarity: traces 20, 150,"):
        assert snr(truth, predict(signs * truth, points, points, effort="quick").data) > 25
