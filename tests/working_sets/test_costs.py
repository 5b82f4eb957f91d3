import numpy as np
import pytest

from proxqn.working_sets import costs

OPERATOR = costs.Shape(rows=500, entries=2000, capacity=2000)


def peaks(rate, steps=20):
    return list(np.exp(-rate * np.arange(steps)))


def test_slow_run_on_a_small_support_goes_to_columns():
    assert costs.prefers_columns(OPERATOR, 50, peaks(0.01), span=100)


def test_fast_run_stays_with_lbfgs():
    assert not costs.prefers_columns(OPERATOR, 50, peaks(1.0), span=100)


def test_large_support_needs_more_evidence():
    assert not costs.prefers_columns(OPERATOR, 400, peaks(0.01), span=100)
    assert costs.prefers_columns(OPERATOR, 400, peaks(0.01, steps=200), span=100)


def test_support_must_fit_the_cache_unless_all_columns_do():
    assert not costs.prefers_columns(costs.Shape(rows=500, entries=2000, capacity=55), 50, peaks(0.01), span=100)
    assert costs.prefers_columns(costs.Shape(rows=500, entries=30, capacity=30), 30, peaks(0.01), span=100)


def test_rows_are_read_once_they_are_fewer_than_the_columns_needed():
    shape = costs.Shape(rows=100, entries=2000, capacity=2000, rows_fit=True)
    assert not costs.reads_rows(shape, 20)
    assert costs.reads_rows(shape, 90)
    assert costs.columns_cost(shape, 90) == 100


def test_forecast_extends_the_rate_to_the_goal():
    steps_to_goal = np.log(1e4 * 100) / 0.1 - 19
    assert costs.remaining_cost(peaks(0.1), span=100) == pytest.approx(2 * steps_to_goal)


def test_only_a_matrix_starts_on_columns():
    assert costs.opening_support(OPERATOR) == 0 < costs.opening_support(costs.Shape(rows=9, entries=9, is_matrix=True))
