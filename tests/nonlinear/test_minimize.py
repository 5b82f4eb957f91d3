"""minimize, on a blurred image that a sensor saturates, and on functions with known minima."""

import numpy as np
import pyproximal
import pytest
from scipy import ndimage, optimize
from scipy.sparse.linalg import LinearOperator

import proxqn as pq

METHODS = ["prox_lbfgs", "zerosr1", "fista"]
TRUTH = np.kron([[0.2, 1.0], [0.7, 0.1]], np.ones((6, 6)))
START = np.full(TRUTH.shape, 0.5)
PENALTY = [pq.TotalVariation(1e-3, TRUTH.shape), pq.Box(0.15, 0.9)]


def blur(x):
    return ndimage.gaussian_filter(x, 1.0)


class Sensor:
    """It keeps the points at which it was evaluated. `gain` weights the data."""

    def __init__(self, gain=1.0):
        self.points, self.gain = [], gain

    def __call__(self, x):
        self.points.append(x.copy())
        seen = np.tanh(blur(x))
        residual = self.gain * (seen - np.tanh(blur(TRUTH)))
        return np.sum(residual**2) / 2, blur(self.gain * residual * (1 - seen**2))

    def jacobian(self, x):
        slopes = self.gain * (1 - np.tanh(blur(x)) ** 2)
        return LinearOperator((x.size,) * 2, None, lambda u: blur(slopes * u.reshape(x.shape)).ravel(), dtype=float)


def least_squares(A, y):
    return lambda x: (np.linalg.norm(A @ x - y) ** 2 / 2, A.conj().T @ (A @ x - y))


LINEAR = {
    "l1": pq.L1(2.0),
    "box": pq.Box(-0.1, 0.1),
    "simplex": pq.Simplex(),
    "groups": pq.GroupL1(3.0, 3),
    "nuclear": pq.Nuclear(3.0, (3, 5)),
    "prior": pq.Tikhonov(5.0, prior=np.arange(15) / 15),
    "sum": [pq.TotalVariation(2.0, (3, 5)), pq.Positive()],
    "ball": pq.TotalVariationBall(0.5, (3, 5)),
    "concave": pq.LogSum(0.5, 10.0),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LINEAR)
def test_linear_least_squares_agrees_with_solve(name, method, tall):
    found = pq.minimize(least_squares(*tall), np.zeros(15), LINEAR[name], method=method, tol=1e-7)
    np.testing.assert_allclose(found.x, pq.solve(*tall, prox=LINEAR[name], tol=1e-9).x, atol=2e-3)


@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
def test_x_keeps_its_type(dtype, tall):
    A, y = (part.astype(dtype) for part in tall)
    y = y + 1j * y[::-1] if "complex" in dtype else y
    found = pq.minimize(least_squares(A, y), np.zeros(15, dtype), pq.L1(2.0))
    assert found.x.dtype == dtype
    assert found.objective == pytest.approx(pq.solve(A, y, 2.0).objective, rel=1e-3)


def test_rosenbrock_is_solved_without_a_penalty():
    found = pq.minimize(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), [-1.2, 1.0, -1.2, 1.0, 0.5])
    np.testing.assert_allclose(found.x, 1, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_evaluations_are_counted_distinct_and_within_bounds(method):
    fun = Sensor()
    found = pq.minimize(fun, START + 1, PENALTY, method=method)
    assert found.nfev == len(fun.points) == len({x.tobytes() for x in fun.points})
    assert 0.15 <= np.min(fun.points) <= np.max(fun.points) <= 0.9


@pytest.mark.parametrize("x_unit, f_unit", [(1e4, 1e-9), (1e-6, 1e12)])
def test_units_do_not_matter(x_unit, f_unit):
    def scaled(x):
        value, gradient = Sensor()(x / x_unit)
        return f_unit * value, f_unit / x_unit * gradient

    penalty = [pq.TotalVariation(1e-3 * f_unit / x_unit, TRUTH.shape), pq.Box(0.15 * x_unit, 0.9 * x_unit)]
    found, plain = pq.minimize(scaled, x_unit * START, penalty), pq.minimize(Sensor(), START, PENALTY)
    assert found.objective == pytest.approx(f_unit * plain.objective, rel=1e-4)
    assert found.nfev <= 1.3 * plain.nfev


@pytest.mark.parametrize("hint", ["scale", "jacobian"])
def test_a_diagonal_saves_evaluations_where_the_light_fades(hint):
    fun = Sensor(gain=np.geomspace(10, 0.3, 12)[:, None] * np.ones(12))
    hints = {"scale": fun.gain[:, :1] ** 2, "jacobian": fun.jacobian}
    found, plain = pq.minimize(fun, START, PENALTY, **{hint: hints[hint]}), pq.minimize(fun, START, PENALTY)
    assert found.objective == pytest.approx(plain.objective, rel=1e-3)
    assert found.nfev < 0.85 * plain.nfev


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_unstable_simulation_shortens_the_step(failure):
    def fun(x):
        return (failure, np.full(2, failure)) if x.max() > 3.01 else (np.sum((x - 3) ** 4 - x), 4 * (x - 3) ** 3 - 1)

    assert pq.minimize(fun, [0.0, 1.0], pq.L1(1.0), tol=1e-8).x == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("factor", [-1, 2, 0.5])
def test_wrong_gradient_is_an_error(factor):
    with pytest.raises(ValueError, match="disagrees with its values"):
        pq.minimize(lambda x: (Sensor()(x)[0], factor * Sensor()(x)[1]), START, PENALTY)


def test_noisy_gradient_does_not_converge_beyond_its_noise(tall, rng):
    def fun(x):
        value, gradient = least_squares(*tall)(x)
        return value, gradient + 0.05 * rng.normal(size=15)

    with pytest.warns(pq.ConvergenceWarning, match="noisy"):
        found = pq.minimize(fun, np.zeros(15), pq.L1(1.0), tol=1e-9)
    assert found.objective == pytest.approx(pq.solve(*tall, 1.0).objective, rel=1e-3)


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_stuck_part_of_x_does_not_pass_for_converged(method):
    curvatures, best = np.r_[np.linspace(1, 2, 20), 1e-12], np.r_[np.ones(20), 1e6]

    def fun(x):
        return 1 + curvatures @ (x - best) ** 2 / 2, curvatures * (x - best)

    found = pq.minimize(fun, np.zeros(21), method=method, max_evaluations=200)
    assert found.converged == (found.objective < 1.001)


def test_budget_leaves_the_best_iterate():
    fun = Sensor()
    with pytest.warns(pq.ConvergenceWarning, match="max_evaluations=7"):
        found = pq.minimize(fun, START, PENALTY, max_evaluations=7)
    assert len(fun.points) == 7
    assert found.objective == found.history.objective.min() < found.history.objective[0]


def failing(error):
    sensor = Sensor()

    def fun(x):
        if len(sensor.points) == 7:
            raise error
        return sensor(x)

    return fun


def test_exception_carries_the_best_iterate():
    with pytest.raises(OSError, match="node") as caught:
        pq.minimize(failing(OSError("a node was lost")), START, PENALTY)
    assert Sensor()(caught.value.x)[0] < 0.1 * Sensor()(START)[0]


def test_interrupt_leaves_the_best_iterate():
    with pytest.warns(pq.ConvergenceWarning):
        found = pq.minimize(failing(KeyboardInterrupt()), START, PENALTY)
    assert Sensor()(found.x)[0] < 0.1 * Sensor()(START)[0]


def test_show_reports_each_evaluation(capsys):
    found = pq.minimize(Sensor(), START, PENALTY, show=True)
    assert capsys.readouterr().err.count("evaluation ") >= found.nfev


@pytest.mark.parametrize("target", [np.array([3.0, -0.2]), np.array([3j, 0.2 + 0.2j])])
def test_function_may_come_from_jax(target):
    jax = pytest.importorskip("jax")
    fun = jax.value_and_grad(lambda x: jax.numpy.sum(abs(x - target) ** 2) / 2)
    x = pq.minimize(fun, jax.numpy.asarray(1 + 0 * target), pq.L1(1.0)).x
    np.testing.assert_allclose(x, target * [2 / 3, 0], atol=1e-3)


def test_function_may_come_from_pytorch():
    torch = pytest.importorskip("torch")

    def fun(x):
        value = torch.cosh(x.requires_grad_() - 2).sum()
        return value, torch.autograd.grad(value, x)[0]

    assert pq.minimize(fun, torch.zeros(3), pq.Box(0, 5)).x.numpy() == pytest.approx(2, abs=0.05)


def test_function_may_be_a_nonlinear_of_pyproximal(tall):
    class Misfit(pyproximal.Nonlinear):
        def fun(self, x):
            return least_squares(*tall)(x)[0]

        def grad(self, x):
            return least_squares(*tall)(x)[1]

        def optimize(self):
            raise NotImplementedError

    found = pq.minimize(Misfit(np.zeros(15)), np.zeros(15), pq.L1(2.0))
    assert found.objective == pytest.approx(pq.solve(*tall, 2.0).objective, rel=1e-4)


@pytest.mark.parametrize(
    "fun, options, message",
    [
        (lambda x: 1.0, {}, "value, gradient"),
        (lambda x: (1.0, np.ones(2)), {}, "gradient"),
        (lambda x: (np.nan, x), {}, "NaN or inf at x0"),
        (Sensor(), {"scale": np.ones(3)}, "scale"),
        (Sensor(), {"jacobian": np.eye(144)}, "jacobian must be a function"),
        (Sensor(), {"method": "newton"}, "method"),
    ],
)
def test_bad_input_is_named(fun, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.minimize(fun, START, PENALTY, **options)
