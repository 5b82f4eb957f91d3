from typing import NamedTuple

import numpy as np
import pytest
import segyio

from proxqn.cli import main
from tests.support.seismic import segy_bytes


class Output(NamedTuple):
    samples: np.ndarray
    headers: dict
    printed: str


class Command:
    """Runs ``proxqn`` on in.sgy and out.sgy in a folder of their own."""

    def __init__(self, folder, capsys):
        self.source, self.target, self._capsys = folder / "in.sgy", folder / "out.sgy", capsys

    def run(self, *arguments, status=0):
        code = main([*map(str, arguments)])
        printed = "".join(self._capsys.readouterr())
        assert code == status, printed
        return printed

    def interpolate(self, *flags, status=0):
        return self.run("interpolate", self.source, self.target, "--force", *flags, status=status)

    def __call__(self, data, headers, *flags):
        """Fill a file with these traces and headers, and return OUT as segyio reads it."""
        self.source.write_bytes(segy_bytes(data, headers))
        printed = self.interpolate(*flags)
        with segyio.open(self.target, ignore_geometry=True) as file:
            return Output(file.trace.raw[:], {byte: file.attributes(byte)[:] for byte in {29, *headers}}, printed)


@pytest.fixture
def command(tmp_path, capsys):
    return Command(tmp_path, capsys)
