"""The folder in which machine code is kept, and the wait while it is made."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from time import perf_counter

_PATIENCE = 2.0  # seconds of compiling, after which the user is told
_SUFFIX = ".nbc"


@cache
def source_digest() -> str:
    """Return a name that follows all the kernels' sources, so that an edited helper never meets stale code."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def folder_within(chosen: str) -> Path:
    """Return our part of a folder that the user chose, which Numba shares."""
    return Path(chosen, "proxqn")


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield folder_within(chosen)
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # A container's user may have no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "proxqn")


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read, which end with the first that can be written to, and that one."""
    folders = []
    for folder in _candidates():
        folders.append(folder)
        if is_writable(folder):
            return folders, folder
    return folders, None


def writable_folder() -> Path | None:
    return _folders()[1]


def load(name: str) -> Iterator[bytes]:
    """Yield what each folder holds under `name`."""
    for folder in _folders()[0]:
        try:
            content = (folder / (name + _SUFFIX)).read_bytes()
        except OSError:
            continue
        yield content


def save(name: str, content: bytes) -> None:
    """Keep `content` whole, or on a full disk not at all."""
    if (folder := writable_folder()) is None:
        return
    draft = folder / f"{name}.{os.getpid()}.draft"
    try:
        draft.write_bytes(content)
        draft.replace(folder / (name + _SUFFIX))
    except OSError:
        draft.unlink(missing_ok=True)


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Keep other processes from making `name` at the same time, where the file system has locks."""
    from filelock import FileLock

    with ExitStack() as stack:
        if (folder := writable_folder()) is not None:
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / f"{name}.lock"))
        yield


class _Wait:
    """Adds up the time of compiling, and says once what the user is waiting for."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._is_told = False

    def _tell(self) -> None:
        if self._is_told or os.environ.get("PROXQN_QUIET", "0") != "0":
            return
        self._is_told = True
        folder = writable_folder()
        fate = (
            f"this happens once, and the result is kept in {folder}"
            if folder
            else "to have this happen only once, set NUMBA_CACHE_DIR to a folder that can be written to"
        )
        print(f"proxqn: compiling kernels; {fate} (PROXQN_QUIET=1 hides this line)", file=sys.stderr, flush=True)

    @contextmanager
    def announced(self) -> Iterator[None]:
        timer = threading.Timer(max(_PATIENCE - self._seconds, 0), self._tell)
        began = perf_counter()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._seconds += perf_counter() - began


announced = _Wait().announced
