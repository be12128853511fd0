from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest

import rankjax as rj
from rankjax.inference import derivatives
from rankjax.inference.inversion import invert
from rankjax.inference.model import Data, Likelihood, Model, Packing
from rankjax.inference.optimisers import Stopping, by_gradient, by_newton, refit
from rankjax.runtime.computing import compute


@dataclass(frozen=True)
class Banana(Model):
    """Rosenbrock's valley, with its top at (1, 1). It curves the wrong way at (0, 1)."""

    def loglik(self, params, data):
        return -data.rows * ((1 - params["x"]) ** 2 + 100 * (params["y"] - params["x"] ** 2) ** 2)


@dataclass(frozen=True)
class Line(Model):
    def loglik(self, params, data):
        x, y = data.rows
        return -((y - x @ params["slopes"]) ** 2) / 2


BANANA = Likelihood(Banana(Packing((("x", ()), ("y", ())))), Data(np.ones(1)), np.ones(1))
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(50, 7)), RNG.normal(size=50)
LINE = Likelihood(Line(Packing((("slopes", (7,)),))), Data((X, Y)), np.ones(50))


@pytest.mark.parametrize("start", [(-1.2, 1.0), (0.0, 1.0)])
def test_every_optimiser_reaches_the_top(start):
    start = np.array(start)
    with compute() as runtime:
        newton = by_newton(runtime, BANANA, start, Stopping())
        gradient = by_gradient(runtime, BANANA, start, Stopping())
    assert newton.converged
    assert gradient.converged
    np.testing.assert_allclose(newton.vector, 1, atol=1e-9)
    np.testing.assert_allclose(newton.information, [[802, -400], [-400, 200]], rtol=1e-8)
    np.testing.assert_allclose(gradient.vector, 1, atol=1e-5)


def test_running_out_of_iterations_is_reported():
    with compute() as runtime:
        for optimiser in (by_newton, by_gradient):
            stopped = optimiser(runtime, BANANA, np.array([-1.2, 1]), Stopping(max_iterations=3))
            assert (stopped.converged, stopped.iterations) == (False, 3)


def test_refits_match_weighted_least_squares_with_a_parameter_held():
    weights, free = np.random.default_rng(1).uniform(size=(3, 50)), np.arange(7) > 0
    with compute() as runtime:
        vectors, _ = refit(runtime, LINE, np.full(7, 2.0), free, weights)
    for vector, root in zip(vectors, np.sqrt(weights), strict=True):
        expected = np.linalg.lstsq(X[:, 1:] * root[:, None], (Y - 2 * X[:, 0]) * root)[0]
        np.testing.assert_allclose(vector, [2, *expected], atol=1e-12)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("budget", [2**22, 2_700, 100])
def test_derivatives_do_not_depend_on_how_many_are_taken_at_once(monkeypatch, budget):
    monkeypatch.setattr(derivatives, "_TANGENT_ENTRIES", budget)
    zeros = jnp.zeros(7)
    information = derivatives.derivatives(zeros, LINE.data, LINE.weights, model=LINE.model)[2]
    np.testing.assert_allclose(information, X.T @ X, atol=1e-12)
    np.testing.assert_allclose(derivatives.row_scores(zeros, LINE.data, model=LINE.model), X.T * Y)


def test_inversion_ignores_units_and_names_flat_directions():
    scaled = X * 10.0 ** np.arange(-6, 8, 2)
    inverse, flat = invert(scaled.T @ scaled)
    units = 10.0 ** np.add.outer(*[np.arange(-6, 8, 2)] * 2)
    np.testing.assert_allclose(inverse * units, np.linalg.inv(X.T @ X), rtol=1e-9)
    assert not flat.any()
    doubled = X[:, [0, 1, 2, 1]]
    inverse, flat = invert(doubled.T @ doubled)
    assert flat.tolist() == [False, True, False, True]
    assert inverse[0, 0] == pytest.approx(np.linalg.inv(X[:, :3].T @ X[:, :3])[0, 0], rel=1e-6)


def test_fitting_loops_lower_for_cuda_and_make_no_transfers(cuda_programs):
    with compute() as runtime:
        by_newton(runtime, LINE, np.zeros(7), Stopping())
        by_gradient(runtime, LINE, np.zeros(7), Stopping())
        refit(runtime, LINE, np.zeros(7), np.ones(7, dtype=bool), LINE.weights)
    assert cuda_programs == ["resume", "descend", "_refit"]


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"max_iterations": 2.5}])
def test_bad_limits_are_refused(options):
    with pytest.raises(rj.DataError, match=next(iter(options))):
        Stopping(**options)
