"""Reading the files in Sparco's data folder."""

from pathlib import Path

import numpy as np
from matplotlib.image import imread
from scipy.io import loadmat, wavfile


def find(folder: Path, pattern: str, count: int = 1) -> list[Path]:
    """Return the first `count` files in `folder` that match `pattern`, whatever their case."""
    found = [path for path in sorted(folder.glob("*")) if Path(path.name.lower()).match(pattern.lower())]
    if len(found) < count:
        raise FileNotFoundError(
            f"data_dir {str(folder)!r} lacks {pattern}; copy it from Sparco's data folder, "
            "or leave data_dir out to get a generated stand-in"
        )
    return found[:count]


def read_grey(path: Path) -> np.ndarray:
    """Return the grey levels of a picture, from 0 to 255."""
    pixels = imread(path)
    grey = pixels[..., :3].mean(axis=-1) if pixels.ndim == 3 else pixels
    return np.round(grey * (255.0 if pixels.dtype.kind == "f" else 1.0)).astype(float)


def read_sound(folder: Path, name: str) -> np.ndarray:
    """Return the first channel of a WAV file, within [-1, 1]."""
    samples = wavfile.read(find(folder, name)[0])[1]
    channel = samples.reshape(len(samples), -1)[:, 0]
    if channel.dtype.kind == "f":
        return channel.astype(float)
    limits = np.iinfo(channel.dtype)
    return 2 * (channel.astype(float) - limits.min) / (limits.max - limits.min + 1) - 1


def read_variable(folder: Path, name: str, variable: str) -> np.ndarray:
    """Return one variable of a MATLAB file."""
    return np.ascontiguousarray(loadmat(find(folder, name)[0])[variable], dtype=float)
