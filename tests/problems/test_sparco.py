import numpy as np
import pytest

import proxqn as pq
from proxqn.cli import main
from proxqn.problems import sparco


@pytest.mark.parametrize(
    "id, norm, lam_max",
    [
        (1, 98.74428185, 63.55579889),
        (2, 78.89866919, 29.4156421),
        (9, 27.80755293, 198.6),
        (10, 78.89866919, 52.41655449),
    ],
)
def test_problems_have_their_published_norms(id, norm, lam_max):
    p = sparco(id)
    assert (np.linalg.norm(p.y), pq.lam_max(p.Op, p.y)) == pytest.approx((norm, lam_max), rel=1e-8)


def test_missing_file_is_named(tmp_path):
    assert sparco(901).stand_in
    with pytest.raises(FileNotFoundError, match="prob901_seismic.mat"):
        sparco(901, data_dir=tmp_path)


def test_command_solves_a_problem_and_lists_the_ids(tmp_path, capsys):
    assert main(["sparco", "9", "--lam", "0.1", "--plot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").exists()
    assert main(["sparco", "13"]) == 1
    assert "902, 903" in capsys.readouterr().err
