"""How far a run has got, kept beside its draft so that ``--resume`` can go on from there."""

import json
import zlib
from argparse import Namespace
from dataclasses import asdict, dataclass
from pathlib import Path

import proxqn
from proxqn.seismic.files.output import naming

_NO_BEARING = ("run", "input", "output", "force", "resume", "plot")  # on the bytes of OUT and of the report
_DIFFERENCES = {"input": "from another IN", "flags": "with other flags", "version": "by another version of proxqn"}


@dataclass
class Totals:
    """Of the jobs that are done."""

    jobs: int = 0
    filled: int = 0
    mended: int = 0
    silent: int = 0
    too_few: int = 0
    expected_energy: float = 0.0
    expected_error: float = 0.0
    hidden_energy: float = 0.0
    hidden_error: float = 0.0
    out_bytes: int = 0
    report_bytes: int = 0
    residual_bytes: int = 0


def _version() -> str:
    """Return the version with a checksum of the code, which also tells two checkouts apart."""
    checksum = 0
    for source in sorted(Path(proxqn.__file__).parent.rglob("*.py")):
        checksum = zlib.crc32(source.read_bytes(), checksum)
    return f"{proxqn.__version__}+{checksum:08x}"


class Journal:
    def __init__(self, draft: Path, options: Namespace, checksum: int):
        self.draft = draft
        self.path = draft.with_name(draft.name + ".json")
        self._next = draft.with_name(draft.name + ".new")
        flags = {name: repr(value) for name, value in vars(options).items() if name not in _NO_BEARING}
        self._run = {"input": checksum, "flags": flags, "version": _version()}

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"the draft {self.draft} {reason}; leave out --resume to start afresh")

    def read(self) -> Totals:
        try:
            stored = json.loads(self.path.read_text(encoding="utf-8"))
            differing = [text for name, text in _DIFFERENCES.items() if stored[name] != self._run[name]]
            totals = None if differing else Totals(**stored["totals"])
        except (ValueError, KeyError, TypeError) as error:
            raise self.refusal("has a damaged journal") from error
        if totals is None:
            raise self.refusal(f"was made {' and '.join(differing)}")
        return totals

    def write(self, totals: Totals) -> None:
        """Replace the journal in one step, so that a kill leaves the old one or the new one."""
        try:
            with naming(self.path):
                self._next.write_text(json.dumps(self._run | {"totals": asdict(totals)}), encoding="utf-8")
            self._next.replace(self.path)
        finally:
            self._next.unlink(missing_ok=True)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
