"""Random formulas give formulaic's own columns, on the fitted rows and on new ones."""

import formulaic
import numpy as np
import pandas as pd
import pytest

from rankjax.data.formula import encode

FACTORS = [
    *("x", "z", "k", "g", "h", "flag", "C(k)", "C(g)", "C(x > 50)", "I(x > 50)", "I(g)"),
    *("C(g, contr.sum)", "C(k, contr.treatment(3))", "C(g, contr.helmert)", "C(k, contr.poly)"),
    *("C(g, Treatment('mid'))", "C(h, contr.SAS)", "C(k, contr.diff(backward=False))"),
    *("C(g, levels=['young', 'mid', 'old'])", "C(g, [[1, 0], [0, 1], [-1, -2]])"),
    *("C(h, {'gap': [1, -1]})", "hashed(g, levels=3)", "g.map({'young': 1, 'mid': 2, 'old': 4})"),
    *("np.log(x)", "log(k)", "I(z ** 2)", "{x / k}", "I(g == 'old')", "np.where(z > 0, z, 0)"),
    *("z.clip(-1, 1)", "np.sinc(z)", "k.isin([1, 4])", "center(x)", "center(np.log(x))"),
    *("scale(z)", "scale(x, ddof=0)", "scale(x, center=False)", "scale(x, 40, 10)"),
    *("standardize(k)", "I(center(x) ** 2)", "poly(x, 2)", "poly(z, degree=3)", "poly(k)"),
    *("poly(z, 2, raw=True)", "bs(x, df=4)", "bs(x, knots=[45, 55], degree=1)", "cr(x, df=3)"),
    *("bs(z, df=5, degree=2, include_intercept=True)", "cc(z, df=3)", "center(bs(x, 4))"),
    *("cr(z, df=3, constraints='center')", "bs(z, 4, lower_bound=-1, extrapolation='clip')"),
]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(50, 10, 90).round(),
            "z": rng.normal(size=90).round(1),
            "k": rng.integers(1, 5, 90),
            "g": rng.choice(["young", "mid", "old"], 90),
            "h": pd.Categorical(rng.choice(["m", "f"], 90), ["m", "f"]),
            "flag": rng.random(90) < 0.5,
        }
    )


def random_formula(rng):
    terms = [
        str(rng.choice([":", "*"])).join(rng.choice(FACTORS, rng.integers(1, 4), replace=False))
        for _ in range(rng.integers(1, 4))
    ]
    return " + ".join(terms) + str(rng.choice(["", "", " - 1"]))


def assert_same_columns(formula, frame):
    coded = encode(formula, frame, full_rank=False)
    frame = frame.astype({"flag": "category"})  # a Boolean is a factor, as in R
    expected = formulaic.model_matrix(formula, frame, output="numpy", context={})
    spec, new = expected.model_spec, frame.iloc[[7, 3, 3, 60]]
    assert coded.encoding.columns == spec.column_names, formula
    assert [list(at) for at in coded.encoding.terms.values()] == list(spec.term_indices.values())
    close = {"rtol": 1e-9, "atol": 1e-10, "err_msg": formula}
    np.testing.assert_allclose(coded.matrix[coded.sets], np.asarray(expected, float), **close)
    predicted = np.asarray(expected, float)[new.index]
    np.testing.assert_allclose(coded.encoding.encode(new), predicted, **close)


@pytest.mark.parametrize("factor", FACTORS)
def test_each_factor_with_and_without_an_intercept(frame, factor):
    assert_same_columns(factor, frame)
    assert_same_columns(f"0 + {factor}", frame)


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas(frame, seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        assert_same_columns(random_formula(rng), frame)


@pytest.mark.parametrize(
    "formula",
    [
        *("C(k) + x:k", "g:h", "0 + g:h:flag", "g + g:h:flag", "x:g:h + x", "g / x", "2:x"),
        *("(g + h + x) ** 2", "g * h - h", "x + 1 + x + np.log(x) + g", "g %in% h"),
    ],
)
def test_operators(frame, formula):
    assert_same_columns(formula, frame)


def test_new_values_get_formulaics_columns(frame):
    formula = "poly(x, 3) + scale(z):g + bs(x, df=5) + cr(z, df=4) + np.sinc(center(x))"
    new = {"x": [44.4, 58.1], "z": [0.123, 9.0], "g": ["old", "mid"]}
    spec = formulaic.model_matrix(formula, frame, context={}).model_spec
    got = encode(formula, frame, full_rank=False).encoding.encode(new)
    np.testing.assert_allclose(got, spec.get_model_matrix(pd.DataFrame(new)), atol=1e-12)
