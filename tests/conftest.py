import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture
def data():
    if "PROXQN_DATA" not in os.environ:
        pytest.skip("PROXQN_DATA does not name the folder of public data")
    return Path(os.environ["PROXQN_DATA"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def tall(rng):
    return rng.normal(size=(40, 15)), rng.normal(size=40)
