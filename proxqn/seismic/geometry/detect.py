"""Finding a file's geometry from its headers, and from what the user says of them."""

from dataclasses import dataclass, replace

import numpy as np

from proxqn.seismic import codes, fields, units
from proxqn.seismic.fields import CDP, CHANNEL, CROSSLINE, INLINE, OFFSET, RECORD, Headers
from proxqn.seismic.geometry import cubes, shots, spreads
from proxqn.seismic.geometry.blanks import restore_blanks
from proxqn.seismic.geometry.components import split_components
from proxqn.seismic.geometry.gather import Gather, Survey, counted
from proxqn.seismic.geometry.stacks import Stack

_OLDER_LINES = ((RECORD, CDP), (fields.FILE_SEQUENCE, CDP))  # where stacks kept their lines before revision 1
_SMALLEST_GATHER = 4  # Smaller groups are no gathers, but a stack's leftover numbering.
_DISTINCT = 0.8  # of a gather's positions must differ,
_DISTINCT_AT_MIDPOINT = 0.5  # but at a midpoint each offset may come from both sides.
_SOURCE = (fields.SOURCE_X, fields.SOURCE_Y)


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The fields that the user named."""

    keys: tuple[int, ...] = ()
    lines: tuple[int, int] | None = None
    position: int | None = None
    needs_even_spacing: bool = False  # as the method that was named does

    @property
    def fields(self) -> tuple[int, ...]:
        return (*self.keys, *(self.lines or ()), *([self.position] if self.position else []))


def _names(keys: tuple[int, ...]) -> str:
    return " and ".join(map(fields.name, keys))


class _Detector:
    def __init__(self, headers: Headers, traces: np.ndarray, is_live: np.ndarray, hints: Hints):
        self.headers = headers
        self.is_live = is_live
        self.traces = traces
        self.hints = hints
        self.lines = hints.lines or (INLINE, CROSSLINE)

    def values(self, keys: tuple[int, ...], traces: np.ndarray | None = None) -> list[np.ndarray]:
        return [self.headers[key][self.traces if traces is None else traces] for key in keys]

    def varies(self, key: int) -> bool:
        (values,) = self.values((key,))
        return bool(values.min() < values.max())

    def groups(self, keys: tuple[int, ...]) -> list[np.ndarray]:
        """Return the traces that share each value of `keys`, in the order of the file."""
        if not keys:
            return [self.traces]
        columns = self.values(keys)
        order = np.lexsort(columns[::-1])
        cuts = np.flatnonzero(np.any([np.diff(column[order]) for column in columns], axis=0)) + 1
        return sorted(np.split(self.traces[order], cuts), key=lambda group: group[0])

    def _runs_and_size(self, keys: tuple[int, ...]) -> tuple[bool, int, float]:
        """Say whether the file is sorted by `keys`, and return the number of groups and their mean size."""
        columns = self.values(keys)
        runs = 1 + np.any([np.diff(column) for column in columns], axis=0).sum()
        count = cubes.count_bins(columns[0], columns[-1])
        return bool(runs == count), count, self.traces.size / count

    def is_sorted_into_gathers(self, keys: tuple[int, ...]) -> bool:
        is_sorted, count, size = self._runs_and_size(keys)
        return is_sorted and count > 1 and size >= _SMALLEST_GATHER

    def group_name(self, keys: tuple[int, ...], group: np.ndarray, whole: str) -> str:
        return ", ".join(f"{fields.name(key)} {self.headers[key][group[0]]}" for key in keys) or whole

    def cube_lines(self) -> tuple[int, int] | None:
        """Return the fields whose lines place every trace of the file in one cube, if any do."""
        keys = self.hints.keys
        if keys:
            candidates = [(keys[0], keys[1])] if len(keys) == 2 else []
        elif self.hints.position:
            candidates = []
        else:
            is_stack = not self.hints.lines and not self.varies(OFFSET) and not self.varies(CHANNEL)
            candidates = [self.lines, *(_OLDER_LINES if is_stack else ())]
        return next((lines for lines in candidates if cubes.is_cube(*self.values(lines))), None)

    def keys(self) -> tuple[int, ...]:
        """Return the fields that group the traces into gathers."""
        if self.hints.keys:
            return self.hints.keys
        is_shot_sorted = self.is_sorted_into_gathers((RECORD,)) and not self.hints.lines
        if cubes.covers_an_area(*self.values(self.lines)) and not is_shot_sorted:
            return self.lines[:1] if cubes.is_cube(*self.values(self.lines)) else self.lines
        if self.hints.lines and not any(map(self.varies, self.lines)):
            raise ValueError(f"{_names(self.lines)} are the same on all traces; check --iline and --xline")
        for keys in ((RECORD,), (CDP,), _SOURCE):
            if self.is_sorted_into_gathers(keys):
                return keys
        for keys in ((RECORD,), (CDP,)):
            if self.varies(keys[0]) and self._runs_and_size(keys)[2] >= _SMALLEST_GATHER:
                return keys
        return ()

    def _position_fields(self, keys: tuple[int, ...]) -> list[int]:
        if self.hints.position:
            return [self.hints.position]
        along_line = [CDP, *self.lines[::-1]]
        if keys:
            return [OFFSET, CHANNEL, *along_line] if keys[0] not in (OFFSET, CHANNEL) else [*along_line, RECORD]
        is_one_record = not self.varies(RECORD)
        return [OFFSET, *along_line, CHANNEL] if is_one_record else [*along_line, OFFSET, CHANNEL]

    def _lines_of(self, group: np.ndarray, field: int, is_midpoint: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the traces and their positions for each cable of one gather."""
        channels = self.headers[CHANNEL][group]
        if is_midpoint or np.unique(channels).size < group.size:
            channels = np.arange(group.size)
        order = np.argsort(channels)
        group, channels = group[order], channels[order]
        if not is_midpoint and field == OFFSET:
            along = spreads.order_along_cables(units.points(fields.subset(self.headers, group), fields.RECEIVER_X))
            group, channels = (group, channels) if along is None else (group[along], np.arange(group.size))
        own = fields.subset(self.headers, group)
        positions = units.scaled(own, field)
        if is_midpoint or field not in (OFFSET, CHANNEL):
            return [(group, positions)]
        receivers = units.points(own, fields.RECEIVER_X)
        parts = spreads.cables(positions, receivers, channels)
        if field == CHANNEL:
            return [(group[part], positions[part]) for part in parts]
        return [(group[part], spreads.unfolded(positions[part], receivers[part], channels[part])) for part in parts]

    def _place(self, keys: tuple[int, ...], groups: list[np.ndarray], field: int) -> list[Gather] | None:
        """Return the gathers placed by `field`, or None if too many of their traces would share a position."""
        is_midpoint = keys in ((CDP,), self.lines) or (not keys and self.varies(RECORD) and not self.varies(CDP))
        gathers = []
        distinct = 0
        for group in groups:
            name = self.group_name(keys, group, "the gather")
            lines = self._lines_of(group, field, is_midpoint)
            for number, (traces, positions) in enumerate(lines, 1):
                label = f"{name}, cable {number}" if len(lines) > 1 else name
                channels = self.headers[CHANNEL][traces]
                gather = spreads.place_line(label, traces, positions, channels, is_offset=field == OFFSET)
                gathers.append(replace(gather, key=tuple(self.headers[key][group[0]].item() for key in keys)))
                distinct += np.unique(positions).size
        least = _DISTINCT_AT_MIDPOINT if is_midpoint and field == OFFSET else _DISTINCT
        if distinct < least * self.traces.size:
            return None
        return spreads.without_chance_gaps(gathers) if is_midpoint else gathers

    def gathers(self, keys: tuple[int, ...], groups: list[np.ndarray]) -> tuple[list[Gather], int | None]:
        """Return the gathers, and the field that placed their traces. With no such field, the file's order does."""
        firsts = np.repeat([group[0] for group in groups], [group.size for group in groups])
        members = np.concatenate(groups)
        candidates = self._position_fields(keys)
        varying = [field for field in candidates if np.any(self.headers[field][members] != self.headers[field][firsts])]
        for field in varying:
            if (gathers := self._place(keys, groups, field)) is not None:
                return gathers, field
        where = f"within each {_names(keys)}" if keys else "in the file"
        if self.hints.position and not varying:
            raise ValueError(f"--position {fields.name(self.hints.position)} is the same on all traces {where}")
        if varying or (keys == self.lines and not self.hints.keys):
            shared = fields.name(varying[0]) if varying else "offset"
            raise ValueError(
                f"the headers are ambiguous: many traces {where} have the same {shared}; name the headers that "
                "tell gathers apart with --key, the one that orders them with --position, or a cube's with --iline "
                "and --xline"
            )
        in_order = [
            Gather(self.group_name(keys, group, "the gather"), (np.arange(group.size, dtype=float),), group)
            for group in groups
        ]
        return in_order, None

    def survey(self) -> Survey:
        if lines := self.cube_lines():
            numbers = self.values(lines)
            description = f"a cube of {cubes.describe_lines(*numbers)}, from bytes {lines[0]} and {lines[1]}"
            return Survey(description, [cubes.place_cube("the cube", self.traces, *numbers)], lines)
        stack = None if self.hints.fields or self.varies(OFFSET) else Stack.of(self.headers, self.traces, self.is_live)
        if stack and (cube := stack.as_cube()):
            return cube
        keys = self.keys()
        groups = self.groups(keys)
        if (
            self.hints.keys
            and not self.hints.position
            and all(cubes.is_cube(*self.values(self.lines, g)) for g in groups)
        ):
            placed = [cubes.place_cube(self.group_name(keys, g, ""), g, *self.values(self.lines, g)) for g in groups]
            extent = cubes.describe_lines(*self.values(self.lines))
            return Survey(f"{counted(len(groups), 'cube')} by {_names(keys)}, within {extent}", placed, self.lines)

        gathers, field = self.gathers(keys, groups)
        sizes = sorted({int(gather.is_present.sum()) for gather in gathers})
        size = counted(sizes[0], "trace") if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]} traces"
        grouping = f" by {_names(keys)}{' and cable' * (len(gathers) > len(groups))}" if keys else ""
        if not keys and len(gathers) > 1:
            grouping = " by cable"
        placing = f"placed by {fields.name(field)}" if field else "in the order of the file"
        is_one_line = not keys and len(gathers) == 1 and not self.hints.needs_even_spacing
        if stack and is_one_line and (line := stack.by_distance(gathers[0])):
            gathers, placing = [line], "placed by their coordinates"
        description = f"{counted(len(gathers), 'gather')} of {size}{grouping}, {placing}"
        if keys == self.lines:
            description = f"a prestack cube of {cubes.describe_lines(*self.values(keys))}: {description}"
            gathers = spreads.on_shared_axis(gathers) if field == OFFSET else gathers
        survey = Survey(description, gathers, (field,) if field else ())
        if keys not in ((RECORD,), _SOURCE):
            return survey
        notes = tuple(shots.absent_shots(self.headers, groups))
        return replace(survey, notes=notes, key_across=shots.key_across(self.headers, groups))


def _survey_of(headers: Headers, traces: np.ndarray, is_live: np.ndarray, hints: Hints) -> Survey:
    placing = {byte: headers[byte] for byte in (RECORD, CHANNEL, CDP, OFFSET, INLINE, CROSSLINE, *hints.fields)}
    restored, traces = restore_blanks(placing, traces, is_live)
    return _Detector(headers | restored, traces, is_live, hints).survey()


def find_survey(headers: Headers, is_live: np.ndarray, hints: Hints) -> Survey:
    """Return the geometry of the seismic traces. Auxiliary ones, and dead ones with blank headers, are left out."""
    traces = np.flatnonzero(~codes.is_auxiliary(headers[fields.CODE]))
    if not traces.size:
        return Survey("no seismic traces", [])
    hints = replace(hints, keys=tuple(key for key in hints.keys if key != fields.CODE))  # Components are always apart.
    components = split_components(headers, traces, is_live)
    surveys = {code: _survey_of(headers, own, is_live, hints) for code, own in components.items()}
    suffix = ", code {}" if len(surveys) > 1 else ""
    gathers = [
        replace(gather, name=gather.name + suffix.format(code), key=(*gather.key, turn), code=code)
        for turn, (code, survey) in enumerate(surveys.items())
        for gather in survey.gathers
    ]
    first = next(iter(surveys.values()))
    if len(surveys) == 1:
        return replace(first, gathers=gathers)
    return replace(
        first,
        description="; ".join(f"code {code}: {survey.description}" for code, survey in surveys.items()),
        gathers=sorted(gathers, key=lambda gather: gather.traces[gather.is_present].min()),
        position_fields=tuple({field: None for survey in surveys.values() for field in survey.position_fields}),
    )


def array_survey(shape: tuple[int, ...]) -> Survey:
    """Return the geometry of an array with this shape of traces."""
    axes = tuple(np.arange(size, dtype=float) for size in shape)
    description = f"{'1 gather' if len(shape) == 1 else 'a cube'} of {' × '.join(map(str, shape))} traces"
    return Survey(description, [Gather("the array", axes, np.arange(np.prod(shape)).reshape(shape))])
