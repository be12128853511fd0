"""Predictors far from zero, and tables too long to be worth merging."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


def simulate(rows):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": rng.integers(6, size=rows), "x": rng.normal(size=rows)})
    latent = frame["x"] + 0.1 * frame["t"] ** 2 + rng.normal(size=rows)
    return frame.assign(year=frame["t"] + 2015, answer=np.digitize(latent, [0, 1.5]))


@pytest.mark.parametrize("power", [2, 3])
def test_powers_of_a_year_fit_as_the_centred_ones_do(power):
    frame = simulate(400)
    raw, centred = (
        rj.optimal_scoring(frame, f"answer ~ x + {t} + I({t}**2)" + f" + I({t}**3)" * (power > 2))
        for t in ("year", "t")
    )
    assert_allclose(raw.scale.tidy(), centred.scale.tidy(), rtol=1e-7)
    assert_allclose(raw.tidy().iloc[[1, -1]], centred.tidy().iloc[[1, -1]], rtol=1e-6)
    assert_allclose(*(fit.standard_errors("ols").iloc[-1] for fit in (raw, centred)))
    assert_allclose(raw.predict(frame), centred.predict(), atol=1e-9)
    tests = [fit.test(list(fit.params.index[2:])).statistic for fit in (raw, centred)]
    assert_allclose(*tests, rtol=1e-6)


def test_rows_that_are_not_merged_give_the_same_fit(monkeypatch):
    frame = simulate(400).assign(n=np.arange(400) % 3)
    frame.loc[5, "x"] = np.nan
    fits = []
    for probed in (4_096, 8):
        monkeypatch.setattr("rankjax.scaling.scoring.outcome_rows._PROBED_ROWS", probed)
        with pytest.warns(rj.DataWarning, match="left out"):
            fits.append(rj.optimal_scoring(frame, "answer ~ center(x) + t + t:x", weights="n"))
    assert_allclose(fits[0].tidy(), fits[1].tidy(), rtol=1e-8)
    assert_allclose(fits[0].predict(), fits[1].predict(), atol=1e-10)
