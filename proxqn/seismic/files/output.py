"""Writing a file so that it appears only when it is complete."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_target(target: Path, label: str) -> None:
    """Raise unless a file can be put at `target`, or where it links to."""
    real = Path(os.path.realpath(target))
    if (real.exists() and not real.is_file()) or not real.parent.is_dir():
        raise ValueError(f"{label}, {target}, must be a file name in a folder that exists")


def is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def naming(target: Path | str) -> Iterator[None]:
    """Say which file a full disk has no room for."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(f"could not write {target}: {error.strerror}; make room, or write it elsewhere") from error


@contextmanager
def drafted(target: Path, mode: int = 0o666) -> Iterator[Path]:
    """Give a draft that becomes `target` if the block ends well, and is removed otherwise.

    An existing target keeps its permissions, its owner and its links. A new one gets `mode`, less the umask.
    """
    real = Path(os.path.realpath(target))
    old = real.stat() if real.exists() else None
    draft = real.with_name(f".{os.getpid()}.{real.name}.part")
    try:
        with naming(target):
            draft.touch(stat.S_IRUSR | stat.S_IWUSR | (0 if old else stat.S_IMODE(mode) & 0o666))
            yield draft
            if old is not None and old.st_nlink > 1:  # Renaming would part it from its other names.
                shutil.copyfile(draft, real)
                return
        if old is not None:
            with suppress(OSError, AttributeError):  # Only root may give a file away, and Windows has no owners.
                os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(real)
    finally:
        draft.unlink(missing_ok=True)
