import numpy as np
import pytest

from proxqn.splitting import judge, method


@pytest.fixture
def without_newton(monkeypatch):
    """Send a small problem the way of a large one."""
    monkeypatch.setattr(judge, "is_small", lambda problem: False)
    for module in (judge, method):
        monkeypatch.setattr(module, "steps_before_newton", lambda problem: np.inf)
