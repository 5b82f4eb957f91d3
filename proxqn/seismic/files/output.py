"""Writing a file so that it appears only when it is complete."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_target(target: Path, label: str) -> None:
    """Raise unless a file can be put at `target`, or where it links to."""
    real = Path(os.path.realpath(target))
    if (os.path.exists(real) and not os.path.isfile(real)) or not os.path.isdir(real.parent):
        raise ValueError(f"{label}, {target}, must be a file name in a folder that exists")
    trial = real.with_name(f".{real.name}.{os.getpid() % 10**9:09}")  # as long as any name that a draft needs
    try:
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise ValueError(f"{label}, {target}, cannot be written: {error.strerror}; choose another name") from error


def draft_path(target: Path) -> Path:
    real = Path(os.path.realpath(target))
    return real.with_name(f".{real.name}.part")


def is_same_file(first: Path, second: Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def naming(target: Path | str) -> Iterator[None]:
    """Name the user's file in an error, and not its draft."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        remedy = "make room, or write it elsewhere" if error.errno in _NO_ROOM else "write it elsewhere"
        raise OSError(f"could not write {target}: {error.strerror}; {remedy}") from error


def _lock(file: BinaryIO, target: Path) -> None:
    """Keep a second run out of the draft, where the system has locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        file.close()
        raise ValueError(f"another run is writing {target}; wait for it, or choose another name") from error
    except (ImportError, OSError):
        pass


class Draft:
    """A hidden file beside `target`, which takes its place once it is complete. It opens as an earlier run left it.

    An existing target keeps its permissions, its owner and its links. A new one gets `mode`, less the umask.
    """

    def __init__(self, target: Path, mode: int = 0o666):
        self.target = target
        self._real = Path(os.path.realpath(target))
        self.path = draft_path(target)
        permissions = stat.S_IRUSR | stat.S_IWUSR | (0 if self._real.exists() else stat.S_IMODE(mode) & 0o666)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        with naming(target):
            self.file = os.fdopen(os.open(self.path, flags, permissions), "r+b")
        _lock(self.file, target)

    def sync(self) -> int:
        """Put all that was written on the disk, and return its size."""
        with naming(self.target):
            self.file.flush()
            os.fsync(self.file.fileno())
        return os.fstat(self.file.fileno()).st_size

    def close(self) -> None:
        with suppress(OSError):  # What cannot be flushed came after the last `sync`.
            self.file.close()

    def discard(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)

    def complete(self) -> None:
        self.sync()
        self.close()
        old = self._real.stat() if self._real.exists() else None
        if old is not None and old.st_nlink > 1:  # Renaming would part it from its other names.
            with naming(self.target):
                shutil.copyfile(self.path, self._real)
            self.path.unlink()
            return
        if old is not None:
            with suppress(OSError, AttributeError):  # Only root may give a file away, and Windows has no owners.
                os.chown(self.path, old.st_uid, old.st_gid)
            self.path.chmod(stat.S_IMODE(old.st_mode))
        with naming(self.target):
            self.path.replace(self._real)
