import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rankjax.kernels._batches import map_batches
from rankjax.runtime.batching import batches, stacked_batches


@pytest.mark.parametrize(("cost", "lengths"), [(0, [7]), (3, [3, 3, 1]), (11, [1] * 7)])
def test_batches_fit_the_budget_and_hold_every_item_once(cost, lengths):
    parts = [range(7)[run] for run in batches(7, cost, 10)]
    assert [len(part) for part in parts] == lengths
    assert [item for part in parts for item in part] == list(range(7))


def test_the_last_row_fills_the_last_of_stacked_batches():
    assert stacked_batches(np.arange(5), 3).tolist() == [[0, 1, 2], [3, 4, 4]]


def test_a_program_keeps_the_order_of_rows_and_padding_stays_out_of_the_gradient():
    def total(rows):
        return map_batches(jnp.log, rows, 3, "edge") @ np.arange(7.0)

    rows = np.arange(1.0, 8.0)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(rows), np.arange(7) / rows, rtol=1e-6)
