import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankjax.inference.quasi_newton import Evaluation, LineSearch, TrustRegion, in_program, on_host


def banana(vector):
    """Rosenbrock's valley, with its top at (1, 1). It curves the wrong way at (0, 1)."""
    x, y = vector
    gradient = 2 * (1 - x) + 400 * x * (y - x**2), -200 * (y - x**2)
    xp = vector.__array_namespace__()
    return Evaluation(-((1 - x) ** 2) - 100 * (y - x**2) ** 2, xp.stack(gradient))


def largest(vector, step):
    return abs(step).max()


def unfinished(state):
    return (state.gain > 1e-16) & (state.evaluations < 200)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("start", [(-1.2, 1.0), (0.0, 1.0)])
def test_the_host_and_a_program_take_the_same_steps_to_the_top(start):
    arguments, inverse = (banana, LineSearch(largest), unfinished), np.eye(2) / 100
    host = on_host(*arguments, np.array(start), inverse)
    program = jax.jit(lambda start: in_program(*arguments, start, inverse))(jnp.array(start))
    assert_allclose([host.vector, program.vector], 1, atol=1e-7)
    assert host.evaluations == program.evaluations < 60


def test_a_line_search_backs_out_of_where_the_objective_is_not_finite():
    def evaluate(vector):
        with np.errstate(invalid="ignore"):
            return Evaluation(np.sum(np.log(vector) - 10 * vector), 1 / vector - 10)

    last = on_host(evaluate, LineSearch(largest), unfinished, np.array([0.5]), np.eye(1))
    assert_allclose(last.vector, 0.1)


@pytest.mark.parametrize("guess", [0.01, 1, 30])
def test_a_trust_region_needs_no_values_and_corrects_a_wrong_curvature(guess):
    top, visited = np.array([3.0, -2.0]), []

    def evaluate(vector):
        visited.append(vector)
        return Evaluation(np.nan, np.tanh(top - vector), guess * np.eye(2))

    last = on_host(evaluate, TrustRegion(largest), unfinished, np.zeros(2))
    assert_allclose(last.vector, top, atol=1e-6)
    assert np.abs(np.diff(visited, axis=0)).max() <= 1 + 1e-12
