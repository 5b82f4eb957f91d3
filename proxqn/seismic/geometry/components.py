"""Which sensor recorded each trace. A dead trace's code no longer says."""

import numpy as np

from proxqn.seismic import codes, fields
from proxqn.seismic.fields import Headers

_STATION = (
    *(fields.RECORD, fields.CDP, fields.INLINE, fields.CROSSLINE),
    *(fields.OFFSET, fields.RECEIVER_X, fields.RECEIVER_Y),
)


def _period(labels: np.ndarray, longest: int) -> int:
    """Return after how many traces the same component most often comes again."""

    def agreement(lag: int) -> float:
        are_known = (labels[lag:] != codes.UNKNOWN) & (labels[:-lag] != codes.UNKNOWN)
        return float(np.sum((labels[lag:] == labels[:-lag]) & are_known) / max(are_known.sum(), 1))

    return max(range(1, longest + 1), key=agreement)


def _inferred(labels: np.ndarray, headers: Headers, traces: np.ndarray) -> np.ndarray:
    """Give each unknown trace a component that its station lacks: the one that the order of the file suggests."""
    present = np.unique(labels[labels != codes.UNKNOWN]).tolist()
    stations = np.unique([headers[byte][traces] for byte in _STATION], axis=1, return_inverse=True)[1].ravel()
    taken = set(zip(stations.tolist(), labels.tolist(), strict=True))
    is_known_station = np.bincount(stations, labels != codes.UNKNOWN) > 0
    records = headers[fields.RECORD][traces]
    period = _period(labels, len(present))
    inferred = labels.copy()
    for phase in range(period):
        series = np.arange(phase, labels.size, period)
        known, unknown = series[labels[series] != codes.UNKNOWN], series[labels[series] == codes.UNKNOWN]
        for trace, following in zip(unknown, np.searchsorted(known, unknown), strict=True):
            beside = known[max(following - 1, 0) : following + 1]
            nearest_first = beside[np.lexsort((abs(beside - trace), records[beside] != records[trace]))]
            suggested = labels[nearest_first].tolist()
            lacking = [label for label in (*suggested, *present) if (stations[trace], label) not in taken]
            inferred[trace] = (lacking or suggested or present)[0]
            if is_known_station[stations[trace]]:  # Wiped headers all name one station, which is none.
                taken.add((stations[trace], inferred[trace]))
    return inferred


def split_components(headers: Headers, traces: np.ndarray, is_live: np.ndarray) -> dict[int, np.ndarray]:
    """Return the seismic `traces` of each component, by the code that a filled one gets."""
    labels = codes.plain(headers[fields.CODE][traces])
    is_generic = np.isin(labels, (codes.UNKNOWN, codes.LIVE))
    labels[is_generic] = codes.LIVE if np.any(is_generic & is_live[traces]) else codes.UNKNOWN
    labels[codes.is_dead(labels)] = codes.UNKNOWN
    present = list(dict.fromkeys(labels[labels != codes.UNKNOWN].tolist())) or [codes.LIVE]
    if len(present) == 1:
        return {present[0]: traces}
    labels = _inferred(labels, headers, traces)
    return {label: traces[labels == label] for label in present}
