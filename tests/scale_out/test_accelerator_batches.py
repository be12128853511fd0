"""An accelerator runs starts and replicates as vectorised batches. Force that on the CPU."""

import numpy as np
import pytest

import rankjax as rj
from rankjax.runtime.computing import Runtime
from tests.scale_out.fits import ITEMS, simulated


def results():
    frame = simulated(200)
    data = rj.Rankings.from_ranks(frame, ITEMS)
    design = rj.Design(frame, clusters=frame.index % 10).replicate("jackknife")
    mix = rj.fit_mixture(data, classes=2, starts=6, design=design)
    boot = rj.basic_space(frame.filter(like="q"), dims=1).bootstrap(20)
    return np.concatenate([mix.params, mix.se, boot.se])


@pytest.mark.slow
def test_vectorised_batches_give_the_same_results(monkeypatch, cuda_programs):
    in_turn, one_by_one = results(), Runtime.map
    monkeypatch.setattr(
        Runtime, "map", lambda *given, **named: one_by_one(*given, **named | {"vectorize": True})
    )
    with rj.using(memory=2**20):
        np.testing.assert_allclose(results(), in_turn, rtol=0, atol=1e-8)
    assert {"_maximise_from", "_refit", "refit"} <= set(cuda_programs)
