"""``proxqn regularise`` on modelled surveys: the size of each event by offset, and the SNR."""

import io
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import segyio
from files import scratch_files
from scipy import ndimage
from seismic_data import write_segy
from tables import Head

from proxqn.cli import main
from proxqn.seismic import snr

TIMES = 0.004 * np.arange(80)
SEED = 10
RANGES = 3  # of offset, with equal numbers of traces


def ricker(delays):
    squares = (np.pi * 30 * delays) ** 2
    return (1 - 2 * squares) * np.exp(-squares)


def land(rng):
    """Orthogonal lines 200 m apart with stations at 50 m, for midpoints within 250 m."""
    stations, lines = np.arange(-525, 800, 50), np.arange(-600, 900, 200)
    both = (lines + 1j * stations[:, None]).ravel(), (stations + 1j * lines[:, None]).ravel()
    sources, receivers = np.meshgrid(*(ends + rng.normal(0, 5, (ends.size, 2)) @ [1, 1j] for ends in both))
    boxes = abs(np.stack([(sources + receivers) / 2 - 125 - 125j, receivers - sources], axis=-1).view(float))
    is_kept = np.all(boxes < [125, 125, 700, 700], axis=-1)
    return sources[is_kept], receivers[is_kept]


def streamers(rng):
    """Four feathered cables and two sources, on sail lines that run north and south in turn."""
    line, shot, cable, channel = np.indices((3, 90, 4, 48)).reshape(4, -1)
    boats, headings = 200 * line - 75 + 25j * (shot - 42), 1j * (-1) ** line
    sources = boats + 25 * (-1) ** shot
    receivers = boats + 100 * cable - 150 - headings * (125 + 25 * channel) * np.exp(1j * rng.normal(0, 0.05, 3)[line])
    is_kept = np.all(abs(((sources + receivers) / 2 - 125 - 50j)[:, None].view(float)) < [125, 50], axis=1)
    return sources[is_kept], receivers[is_kept]


def events(sources, receivers, *, throw=0.0, is_muted=False):
    """Return a loud event, a weak one whose sign changes with offset, and another loud one."""
    midpoints, squares = (sources + receivers)[:, None] / 2, abs(receivers - sources)[:, None] ** 2 / 1e6
    times = TIMES - throw * (midpoints.real + 0.5 * midpoints.imag > 160)
    mute = np.clip((TIMES + 0.04 - np.sqrt(squares) / 6) / 0.02, 0, 1) if is_muted else 1
    return mute * np.array(
        [
            (0.9 - 0.2 * squares) * ricker(times - 0.06 - 5e-5 * midpoints.imag - 0.004 * squares),
            (0.2 - 0.5 * squares) * ricker(times - 0.17 + 7e-5 * midpoints.real),
            (0.6 + 0.3 * squares) * ricker(times - 0.23 - 8e-5 * midpoints.imag),
        ]
    )


def with_noise(traces, ends, rng):
    noise = ndimage.convolve1d(rng.normal(size=traces.shape), ricker(0.004 * np.arange(-12, 13)))
    return traces + 0.5 * traces.std() / noise.std() * noise


def with_statics(traces, ends, rng):
    """Each station adds a delay, of 3 ms in all, and has a gain of its own."""
    stations = [np.unique(points, return_inverse=True)[1] for points in ends]
    delays, logs = sum(rng.normal(0, [[0.53], [0.1]], (2, own.max() + 1))[:, own] for own in stations)
    turns = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(TIMES.size)))
    return np.exp(logs)[:, None] * np.fft.irfft(np.fft.rfft(traces) * turns)


SURVEYS = {  # the geometry, what differs in the events, what is done to the traces, and the flags
    "land": (land, {}, None, ()),
    "land, mute": (land, {"is_muted": True}, None, ()),
    "land, fault": (land, {"throw": 0.012}, None, ()),
    "streamers": (streamers, {}, None, ()),
    "streamers, offset classes": (streamers, {}, None, ("--offset-classes", "100")),
    "land, noise": (land, {}, with_noise, ()),
    "land, noise, added back": (land, {}, with_noise, ("--add-back",)),
    "land, statics": (land, {}, with_statics, ()),
    "land, statics, added back": (land, {}, with_statics, ("--add-back",)),
}


def regularised(traces, sources, receivers, *flags):
    """Return the live traces of OUT, their sources and receivers, and what the command printed."""
    ends = dict(zip((73, 77, 81, 85), 100 * np.column_stack([sources, receivers]).view(float).T, strict=True))
    with scratch_files() as (source, target), redirect_stdout(io.StringIO()) as said, redirect_stderr(said):
        write_segy(source, traces, {37: abs(receivers - sources), 71: -100} | ends)
        main(["regularise", str(source), str(target), "--bin", "25", *flags])
        with segyio.open(target, ignore_geometry=True) as file:
            is_live = file.attributes(29)[:] == 1
            new = [(file.attributes(x)[:] + 1j * file.attributes(x + 4)[:])[is_live] / 100 for x in (73, 81)]
            return file.trace.raw[:][is_live], new, said.getvalue()


def sizes(names=tuple(SURVEYS)):
    yield Head("survey", "first event", "weak event", "last event", "SNR of IN", "SNR of OUT", "estimated", "warns")
    for name in names:
        geometry, options, spoil, flags = SURVEYS[name]
        rng = np.random.default_rng(SEED)
        ends = geometry(rng)
        clean = events(*ends, **options).sum(axis=0)
        traces = spoil(clean, ends, rng) if spoil else clean
        made, new, said = regularised(traces, *ends, *flags)
        truths, cells = events(*new, **options), []
        ranges = np.array_split(np.argsort(abs(new[1] - new[0])), RANGES)
        for truth in truths:
            shares = [np.vdot(truth[some], made[some]) / (np.vdot(truth[some], truth[some]) + 1e-9) for some in ranges]
            is_there = [np.sum(truth[some] ** 2) > 0.01 * np.sum(truth**2) for some in ranges]
            cells.append(
                ", ".join(f"{share:.2f}" if there else "–" for share, there in zip(shares, is_there, strict=True))
            )
        cells += [f"{snr(clean, traces):.1f}" if spoil else "", f"{snr(truths.sum(axis=0), made):.1f}"]
        cells += [said.split(" dB")[-2].split()[-1], "yes" * ("coherent events" in said)]
        yield name, *cells


def sail_lines():
    yield Head("streamers", "SNR of OUT, dB")
    sources, receivers = streamers(np.random.default_rng(SEED))
    is_south = (receivers - sources).imag > 0
    by_hand = np.where(is_south, receivers, sources), np.where(is_south, sources, receivers)
    for name, ends, flags in (
        ("as shot", (sources, receivers), ()),
        ("as shot, with `--reciprocal no`", (sources, receivers), ("--reciprocal", "no")),
        ("source and receiver swapped beforehand on half of the lines", by_hand, ()),
    ):
        made, new, _ = regularised(events(*ends).sum(axis=0), *ends, *flags)
        yield name, f"{snr(events(*new).sum(axis=0), made):.1f}"
