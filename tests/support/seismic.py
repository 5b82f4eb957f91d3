"""Gathers with known events, and SEG-Y files made byte by byte."""

import numpy as np

from proxqn.seismic import snr

SHORT_FIELDS = (29, 69, 71, 89, 109, 115, 117, 169, 209, 215)


def waves(x, samples=96, dip=1.0):
    """Return two crossing Ricker wavelets at the positions x, which may have any shape."""
    x = np.asarray(x, float)[..., None]
    arrivals = (0.22 * samples + dip * x, 0.8 * samples - 0.4 * dip * x)
    phases = [((np.arange(samples) - arrival) / 3.5) ** 2 for arrival in arrivals]
    return sum((1 - 2 * phase) * np.exp(-phase) for phase in phases)


def keep(shape, share=0.6):
    """Return a repeatable random mask of live traces."""
    count = np.prod(shape)
    return np.isin(np.arange(count), np.random.default_rng(0).permutation(count)[: round(share * count)]).reshape(shape)


def score(truth, filled, live):
    return snr(truth[~live], filled[~live])


def trace_bytes(data, headers=None, order=">", further=0):
    count, samples = data.shape
    heads = np.zeros((count, 240 * (1 + further)), np.uint8)
    for byte, values in ({29: 1, 115: samples, 117: 2000} | (headers or {})).items():
        kind = np.dtype(f"{order}i{2 if byte in SHORT_FIELDS else 4}")
        column = np.broadcast_to(np.rint(values).astype(int), count).astype(kind)
        heads[:, byte - 1 : byte - 1 + kind.itemsize] = column.view(np.uint8).reshape(count, kind.itemsize)
    return np.hstack([heads, data.astype(order + "f4").view(np.uint8)]).tobytes()


def segy_bytes(data, headers=None, binary=None, *, stanzas=b"", trailer=b"", order=">", further=0):
    """Return a file of IEEE samples. `binary` maps the first byte of a field to its NumPy type and its value."""
    head = bytearray(" ".encode("cp500") * 3200 + bytes(400))
    usual = {3217: ("u2", 2000), 3221: ("u2", data.shape[1]), 3225: ("i2", 5)}
    for byte, (kind, value) in (usual | (binary or {})).items():
        raw = np.array(value, order + kind).tobytes()
        head[byte - 1 : byte - 1 + len(raw)] = raw
    return bytes(head) + stanzas + trace_bytes(data, headers, order, further) + trailer
