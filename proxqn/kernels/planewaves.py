"""The kernel that fills windows of traces: for each stretch of time it analyses, learns, predicts and adds up.

The frequencies come in groups of sixteen; see `lanes`. The plane waves are learnt from the first group alone, which is
spread over the band, and every other frequency borrows the powers of the nearest one there.
"""

from typing import Any, NamedTuple

import numpy as np

from proxqn.kernels import kriging, slownesses
from proxqn.kernels.lanes import WIDTH, at_least, complex_of, complexes, conj, real_of, reals, sqrt, store
from proxqn.kernels.runtime import allocating_routine, helper, kernel, routine, thorough_kernel
from proxqn.kernels.windows import Design, Window, describe

_FIRST_NOISE = 0.05  # relative to the power of the traces
_FIRST_FOOTPRINT = 0.3
_FOOTPRINT_REACH = 1.25  # The first power of a footprint falls to zero at this many times the Nyquist wavenumber.
_LEAST_NOISE = 1e-6
_NOISE_FLOOR = 1e-6  # for each trace. It keeps K within reach of single precision.
_SILENCE = 1e-10  # relative to a peak of 1
_FIRST_SPLIT = 3  # The events are told apart once one pass in so many has found their slownesses.


class Bank(NamedTuple):
    """A short-time Fourier transform in half-overlapping windows."""

    first: int  # the sample at which the first window starts
    hop: int
    omega: np.ndarray  # (groups, lanes), in radians a sample
    nearest: np.ndarray  # (groups, lanes): the lane of the first group that each frequency borrows from
    analysis: np.ndarray  # (groups, width, 2, lanes)
    synthesis: np.ndarray  # (groups, 2, lanes, width)
    spread: np.ndarray  # (width,): the energy that each sample gets from a coefficient of size 1
    smoothers: np.ndarray  # (passes, lanes, lanes): the say of each frequency in each other's powers
    noise_smoother: np.ndarray  # (lanes, lanes): likewise for the noise


class _Room(NamedTuple):
    """Plain arrays to work in."""

    power: np.ndarray
    mass: np.ndarray  # of the events, and then of the noise
    weight: np.ndarray
    smoother: np.ndarray
    pairs: np.ndarray
    folded: np.ndarray
    factor: np.ndarray
    upper: np.ndarray
    z: np.ndarray


@allocating_routine
def _phasors(omega: np.ndarray, delays: np.ndarray, longest: int) -> np.ndarray:
    """Return exp(-i ω k delay) for k up to `longest`, as (groups, delays, k, 2, lanes).

    The products are in double precision. In single, their errors would add up to an indefinite covariance.
    """
    out = np.empty((len(omega), delays.size, longest + 1, 2, WIDTH), np.float32)
    step, term = np.empty((2, WIDTH)), np.empty((2, WIDTH))
    for group in range(len(omega)):
        for row in range(delays.size):
            for lane in range(WIDTH):
                angle = omega[group, lane] * delays[row]
                step[0, lane], step[1, lane] = np.cos(angle), -np.sin(angle)
                term[0, lane], term[1, lane] = 1.0, 0.0
            for k in range(longest + 1):
                for lane in range(WIDTH):
                    real, imag = term[0, lane], term[1, lane]
                    out[group, row, k, 0, lane], out[group, row, k, 1, lane] = real, imag
                    term[0, lane] = real * step[0, lane] - imag * step[1, lane]
                    term[1, lane] = real * step[1, lane] + imag * step[0, lane]
    return out


@routine
def _analyse(traces: np.ndarray, window: Window, time: int, basis: np.ndarray, turns: np.ndarray, y: np.ndarray) -> Any:
    """Write the spectra of the live traces from `time` on, scaled to unit power, and return their amplitude."""
    power = real_of(0.0)
    for i in range(y.size):
        start = time + window.shifts[i]
        trace = traces[window.live[i]]
        total = complex_of(0.0)
        for k in range(max(-start, 0), min(basis.size, trace.size - start)):
            total += basis[np.uint64(k)] * trace[np.uint64(start + k)]
        y[i] = total * turns[i, 1]
        power += total.real * total.real + total.imag * total.imag
    amplitude = sqrt(power / y.size) + _SILENCE
    for i in range(y.size):
        y[i] /= amplitude
    return amplitude


@routine
def _learn(
    window: Window,
    bank: Bank,
    tables: tuple,
    y: np.ndarray,
    room: _Room,
    features: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Leave the powers of the events and of the noise in `room`."""
    power, mass, smoother = reals(room.power), reals(room.mass), reals(room.smoother)
    factor, upper, z = complexes(room.factor), complexes(room.upper), complexes(room.z)
    rows, _, _, starts = window.among_live
    passes, first = len(bank.smoothers), window.footprints
    for axis in range(len(window.prior)):
        reach, middle = window.reaches[axis], window.prior.shape[1] // 2
        total = _FOOTPRINT_REACH * (2 * reach + 1) - (reach + 1)
        for k in range(-reach, reach + 1):
            # Of a footprint's wavenumber and its alias, the lower is the likelier.
            power[0, axis, middle + k] = real_of((_FOOTPRINT_REACH - abs(k) / reach) / total)
            power[first, axis, middle + k] = real_of(window.prior[axis, middle + k])
    mass[0] = real_of(_FIRST_FOOTPRINT)
    mass[first], mass[-1] = real_of(1 - _FIRST_NOISE - first * _FIRST_FOOTPRINT), real_of(_FIRST_NOISE)
    events = first + 1
    for step in range(passes):
        if events < first + window.events and step * _FIRST_SPLIT >= passes:
            slownesses.split(room.power[first:], room.mass[first:], room.weight[0], events - first)
            events += 1
        for lane in range(WIDTH):
            smoother[lane] = reals(bank.smoothers)[step, lane] * room.weight[0, lane]
        slownesses.transform(
            power, mass, tables, window.footprints, starts, window.reaches, complexes(room.folded), features[:events]
        )
        count = window.counts[step]
        kriging.solve(features[:events], rows, mass[-1] + _NOISE_FLOOR * count, y[:count], factor, z)
        kriging.invert(factor[:count], upper)
        found, expected = kriging.gradients(features[:events], rows, upper, z[:count], sums)
        sharpens = step >= window.first_sharp
        slownesses.reweigh(
            power,
            mass,
            tables,
            window.footprints,
            starts,
            window.reaches,
            sums[:events],
            smoother,
            sharpens,
            room.pairs,
        )
        reals(room.pairs)[0, 0], reals(room.pairs)[0, 1] = found, expected
        growth = slownesses.ratio(reals(bank.noise_smoother), room.pairs[0])
        total = mass[-1] = at_least(mass[-1] * growth, _LEAST_NOISE)
        for event in range(events):
            total += mass[event]
        for event in range(events):
            mass[event] /= total
        mass[-1] /= total


@helper
def _borrow(source: np.ndarray, nearest: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(source)):
        for lane in range(WIDTH):
            out[row, lane] = source[row, nearest[lane]]


@routine
def _synthesise(values: np.ndarray, basis: np.ndarray, start: int, trace: np.ndarray) -> None:
    """Add the wave of one group's coefficients, which are (2, lanes), to `trace` from `start` on."""
    first, last = max(-start, 0), min(basis.shape[2], trace.size - start)
    for k in range(first, max(last, first)):
        total = np.float32(0)
        for lane in range(WIDTH):
            total += values[0, lane] * basis[0, lane, np.uint64(k)] + values[1, lane] * basis[1, lane, np.uint64(k)]
        trace[np.uint64(start + k)] += total


@helper
def _error(variances: np.ndarray, spread: np.ndarray, start: int, loudness: np.ndarray) -> Any:
    level, weight = np.float32(0), 0.0
    for lane in range(WIDTH):
        level += variances[lane]
    for k in range(max(-start, 0), min(spread.size, loudness.size - start)):
        weight += spread[np.uint64(k)] * loudness[np.uint64(start + k)]
    return level * weight


@allocating_routine
def _fill(
    traces: np.ndarray, window: Window, bank: Bank, loudness: np.ndarray, filled: np.ndarray, errors: np.ndarray
) -> None:
    count, targets, groups = window.live.size, len(filled), len(bank.omega)
    events, (axes, line) = window.footprints + window.events, window.prior.shape
    lags = window.among_all
    room = _Room(
        power=np.empty((events, axes, line, WIDTH), np.float32),
        mass=np.empty((events + 1, WIDTH), np.float32),
        weight=np.empty((1, WIDTH), np.float32),
        smoother=np.empty((WIDTH, WIDTH), np.float32),
        pairs=np.empty((line, 2, WIDTH), np.float32),
        folded=np.empty((line, 2, WIDTH), np.float32),
        factor=np.empty((count, count, 2, WIDTH), np.float32),
        upper=np.empty((count, count, 2, WIDTH), np.float32),
        z=np.empty((count, 2, WIDTH), np.float32),
    )
    for row in range(room.power.size // WIDTH):
        store(room.power.reshape(-1), row * WIDTH, real_of(0.0))
    factor, z, folded = complexes(room.factor), complexes(room.z), complexes(room.folded)
    power, mass = np.empty(room.power.shape, np.float32), np.empty(room.mass.shape, np.float32)
    y = complexes(np.empty((count, 2, WIDTH), np.float32))
    values = np.empty((targets, 2, WIDTH), np.float32)
    variances = np.empty((targets, WIDTH), np.float32)
    energy = np.empty((1, WIDTH), np.float32)
    shares = np.empty(WIDTH, np.float32)
    features = complexes(np.empty((events, 2 * lags.delays.size, 2, WIDTH), np.float32))
    live_features = complexes(np.empty((events, 2 * window.among_live.delays.size, 2, WIDTH), np.float32))
    sums = complexes(np.empty((events, live_features.shape[1], 2, 2, WIDTH), np.float32))
    live_table = complexes(_phasors(bank.omega[:1], window.among_live.delays, line // 2))[0]
    tables = complexes(_phasors(bank.omega, lags.delays, line // 2))
    ones = np.empty((1, WIDTH))
    for lane in range(WIDTH):
        ones[0, lane] = 1
    fixed = complexes(_phasors(ones, lags.angles, window.footprints * (line // 2)))
    live_fixed = complexes(_phasors(ones, window.among_live.angles, window.footprints * (line // 2)))
    turns = complexes(_phasors(bank.omega, window.turns, np.int64(1)))

    reach = 0
    for shift in window.shifts:
        reach = max(reach, abs(shift))
    for time in range(bank.first - reach, traces.shape[1] + reach, bank.hop):
        store(shares, 0, real_of(0.0))
        for group in range(groups):
            amplitude = _analyse(traces, window, time, complexes(bank.analysis)[group], turns[group], y)
            if group == 0:
                reals(room.weight)[0] = sqrt(amplitude * sqrt(amplitude))  # A frequency's say: its amplitude to the ¾.
                _learn(window, bank, (live_table, live_fixed[0]), y, room, live_features, sums)
            _borrow(room.power.reshape(-1, WIDTH), bank.nearest[group], power.reshape(-1, WIDTH))
            _borrow(room.mass, bank.nearest[group], mass)
            noise = reals(mass)[-1] + _NOISE_FLOOR * count
            slownesses.transform(
                reals(power),
                reals(mass),
                (tables[group], fixed[0]),
                window.footprints,
                lags.starts,
                window.reaches,
                folded,
                features,
            )
            kriging.solve(features, lags.rows, noise, y, factor, z)
            reals(energy)[0] = amplitude * amplitude * kriging.misfit(y, z)
            kriging.predict(features, lags.rows, z, complexes(values))
            if group == 0:
                kriging.unexplained(features, lags.rows, factor, z, reals(variances))
            for lane in range(WIDTH):
                shares[bank.nearest[group, lane]] += energy[0, lane]
            for target in range(targets):
                complexes(values)[target] *= conj(turns[group, count + target, 1]) * amplitude
                _synthesise(values[target], bank.synthesis[group], time + window.shifts[count + target], filled[target])
        for target in range(targets):
            for lane in range(WIDTH):
                variances[target, lane] = (variances[target, lane] + room.mass[-1, lane]) * shares[lane]
            errors[target] += _error(variances[target], bank.spread, time + window.shifts[count + target], loudness)


def fill_windows(
    traces: np.ndarray,
    design: Design,
    bank: Bank,
    loudness: np.ndarray,
    live: np.ndarray,
    targets: np.ndarray,
    ends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the traces at the points `targets`, and their expected squared errors, weighted by `loudness`.

    The windows follow each other in `live` and in `targets`, and each row of `ends` says where one ends in the two.
    """
    filled, errors = np.zeros((len(targets), traces.shape[1]), np.float32), np.zeros(len(targets))
    _fill_windows(traces, design, bank, loudness, live, targets, ends, filled, errors)
    return filled, errors


@thorough_kernel  # At the usual level of optimisation it runs half as fast on gathers.
def _fill_windows(
    traces: np.ndarray,
    design: Design,
    bank: Bank,
    loudness: np.ndarray,
    live: np.ndarray,
    targets: np.ndarray,
    ends: np.ndarray,
    filled: np.ndarray,
    errors: np.ndarray,
) -> None:
    first_live = first = np.int64(0)
    for number in range(len(ends)):
        last_live, last = ends[number, 0], ends[number, 1]
        window = describe(design, live[first_live:last_live], targets[first:last])
        _fill(traces, window, bank, loudness, filled[first:last], errors[first:last])
        first_live, first = last_live, last


@kernel
def add_rows(total: np.ndarray, rows: np.ndarray, shares: np.ndarray, parts: np.ndarray) -> None:
    """Add each of `parts`, times its share, to its row of `total`."""
    for i in range(rows.size):
        share, row = np.float32(shares[i]), total[rows[i]]
        for k in range(row.size):
            row[k] += share * parts[i, k]
