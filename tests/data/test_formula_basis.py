"""An offset is no collinearity: such columns get a basis, checked here in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.formula import encode

CUBE = "year + I(year**2) + I(year**3)"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([2, 2, 2], 300).round(11)
    return pd.DataFrame(shares, columns=list("abc")).assign(
        year=rng.integers(2015, 2020, 300),
        age=rng.integers(18, 90, 300),
        sex=rng.choice(["f", "m"], 300),
        income=rng.lognormal(11, 1, 300),
        seconds=1.7e9 + rng.random(300),
    )


@pytest.mark.parametrize("formula", ["sex * age + income", "age + I(age**2)", "C(year) + a + b"])
def test_ordinary_columns_are_left_as_they_are(frame, formula):
    coded = encode(formula, frame)
    assert coded.encoding.basis is None and coded.conditioned is coded.matrix


@pytest.mark.parametrize(
    "formula", ["year + I(year**2)", CUBE, f"sex * ({CUBE})", f"0 + sex + {CUBE}", "seconds + age"]
)
def test_the_basis_makes_offset_columns_orthogonal_to_full_precision(frame, formula):
    coded = encode(formula, frame)
    basis, columns = coded.encoding.basis, coded.conditioned
    np.testing.assert_array_equal(basis, np.triu(basis))
    np.testing.assert_allclose(columns.T @ columns / len(columns), np.eye(len(basis)), atol=1e-3)
    exact = np.vectorize(Fraction, otypes=[object])
    expected = (exact(coded.matrix[:20]) @ exact(basis)).astype(float)
    np.testing.assert_allclose(columns[:20], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("a + b + c", "c"),
        ("year + I(year - 2017)", "year - 2017"),
        ("year + age + I(year - age)", "year - age"),
        ("seconds + I(seconds - 1.7e9)", "seconds - 17"),
        ("year + I(year**2) + I((year - 2017)**2)", "2017"),
        ("year + I(year**2) + I((year / 7)**2)", "year / 7"),
        (f"{CUBE} + I((year - 2017)**3)", "2017"),
        ("I(year * 0 + 5)", "year"),
        ("C(year) + I(year**2)", "year"),
    ],
)
def test_true_collinearity_is_still_refused(frame, formula, term):
    with pytest.raises(rj.DataError, match=f"The term '[^']*{term}[^']*' is collinear with '"):
        encode(formula, frame)


def test_a_square_needs_three_years(frame):
    with pytest.raises(rj.DataError, match="is collinear with 'Intercept', 'year'"):
        encode("year + I(year**2) + age", frame[frame.year < 2017])
