"""The paths that large likelihoods take: the sparse information, and L-BFGS."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from rankjax.inference import optimisers
from rankjax.inference.derivatives import objective
from tests.preference.pairs import plain

EVERYTHING = {"formula": "age + sex", "order_effect": True, "match_formula": "rest", "ridge": 0.7}


@pytest.mark.parametrize(
    ("ties", "options"),
    [
        (False, {}),
        (True, {"reference": 4, "ridge": 0.3}),
        (False, {"order_effect": True, "reference": 0}),
        (True, EVERYTHING),
    ],
)
def test_the_sparse_information_equals_autodiff(ties, options, x64):
    frame = plain.simulated(items=13, ties=ties)
    fit = rj.fit_bradley_terry(rj.Comparisons.from_frame(frame, weights="weight"), **options)
    likelihood = fit._solution.likelihood
    assert likelihood.model.has_information
    arguments = np.random.default_rng(0).normal(size=len(fit.params)), *likelihood.padded()
    hessian = jax.jit(jax.hessian(objective), static_argnums=3)(*arguments, likelihood.model)
    params = likelihood.model.tree(arguments[0])
    assert_allclose(
        jax.jit(likelihood.model.information)(params, *arguments[1:]), -hessian, atol=1e-10
    )


@pytest.mark.slow
def test_lbfgs_waits_with_the_covariance(monkeypatch, compilations):
    monkeypatch.setattr(optimisers, "_NEWTON_PARAMETERS", 0)
    frame = plain.simulated(items=510, judges=600, ties=True)
    fit = rj.fit_bradley_terry(rj.Comparisons.from_frame(frame), order_effect=True, ridge=0.2)
    with compilations() as names:
        assert "ask for .se" in str(fit.summary())
    assert fit.converged
    assert not names

    x, y = np.c_[plain.contrasts(frame), np.ones(len(frame))], plain.observed(frame)
    f, probs = plain.features(x, True), plain.probabilities(x, fit.params.to_numpy())
    centred = (f - np.einsum("no,nop->np", probs, f)[:, None]).reshape(-1, 511)
    prior = np.pad(0.2 * (np.eye(509) - 1 / 510), (0, 2))
    cov = np.linalg.inv(centred.T * probs.ravel() @ centred + prior)
    assert_allclose(fit.cov, cov, atol=1e-9)
    remaining = cov @ (y.ravel() @ centred - prior @ fit.params)
    assert (np.abs(remaining) < 1e-3 * fit.se).all()


@pytest.mark.slow
def test_programs_lower_for_cuda(cuda_programs):
    frame = plain.simulated(items=13, ties=True)
    pairs = rj.Comparisons.from_frame(frame, respondent="judge", weights="weight")
    assert np.isfinite(rj.fit_bradley_terry(pairs, **EVERYTHING).se).all()
    assert "resume" in cuda_programs
