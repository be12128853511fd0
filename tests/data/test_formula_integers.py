"""Integer and Boolean columns inside a formula's terms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.formula import encode

K = np.array([1, 2, 3, 3, 1, 2, 2])
A, B = np.array([[1, 0, 1, 0, 1, 1, 0], [1, 1, 0, 0, 0, 1, 0]])
FRAME = pd.DataFrame({"k": K, "income": K * 100_000, "a": A == 1, "b": B == 1})
TERMS = {
    "I(np.array([0.0, 1.0, 5.0, 9.0])[k])": 4 * K - 3,
    "I(np.array([1.0, 5.0, 9.0])[k - k.min()])": 4 * K - 3,
    "I(k & 1)": K % 2,
    "I(k.astype(str) == '2')": K == 2,
    "I(k ** -1)": 1 / K,
    "np.reciprocal(k)": 1 / K,
    "I(k * 100)": K * 100,
    "I(income ** 4)": K**4 * 1e20,
    "I((income ** 3) ** 2)": K**6 * 1e30,
    "I(income * income * income * income)": K**4 * 1e20,
    "np.power(income, 4)": K**4 * 1e20,
    "income.pow(4)": K**4 * 1e20,
    "I(~a)": 1 - A,
    "{~a & b}": (1 - A) * B,
    "np.where(~(k > 1), 5, 0)": 5 * (K == 1),
    "center(~a)": A.mean() - A,
    "I(a + b)": A + B,
    "I(a - b)": A - B,
    "I(-a)": -A,
    "I((k > 1) + (k > 2))": K - 1,
    "np.exp(a)": np.exp(A),
}
IN_PYTHON = {
    "np.take([0.0, 1.0, 5.0, 9.0], k)": 4 * K - 3,
    "np.polyval([1, 0, 0, 0, 0], income)": K**4 * 1e20,
    "np.piecewise(k, [k.values < 2], [0.5, 1.5])": 0.5 + (K > 1),
    "np.real(income ** 4)": K**4 * 1e20,
}


@pytest.mark.parametrize(
    "types", [{}, {"k": "int8", "a": object}, {"k": "Int64", "income": "uint32", "a": "boolean"}]
)
def test_a_term_has_its_values_in_the_fit_and_in_new_data(types):
    for term, expected in (TERMS | IN_PYTHON).items():
        coded = encode(term, FRAME.astype(types))
        np.testing.assert_allclose(coded.matrix[coded.sets, 1], expected, 1e-12, err_msg=term)
        loaded = replace(coded.encoding) if term in TERMS else coded.encoding
        for new in (FRAME, FRAME.astype(float), FRAME[:1]):
            np.testing.assert_allclose(loaded.encode(new)[:, 1], expected[: len(new)], err_msg=term)


@pytest.mark.parametrize(
    ("term", "levels"),
    [("C(k + 1)", "34"), ("C(k // 2)", "1"), ("C(2 ** k)", "48"), ("C(a + b)", "12")],
)
def test_integers_name_their_levels_without_decimals(term, levels):
    assert encode(term, FRAME).encoding.columns[1:] == tuple(f"{term}[T.{x}]" for x in levels)


def test_raw_powers_do_not_overflow():
    frame = pd.DataFrame({"x": np.arange(1, 9) * 100_000})
    matrix = encode("poly(x, 4, raw=True)", frame, full_rank=False).matrix
    np.testing.assert_allclose(matrix[:, 4], np.arange(1, 9) ** 4 * 1e20)


def test_a_fraction_in_new_data_is_not_rounded():
    assert encode("I(k * 3)", FRAME).encoding.encode({"k": [1.5]})[0, 1] == 4.5


@pytest.mark.parametrize(
    ("formula", "message"), [("I(~k)", "only True and False"), ("k ~ I(~a)", "takes no outcome")]
)
def test_a_tilde_that_negates_no_boolean_is_refused(formula, message):
    with pytest.raises(rj.DataError, match=message):
        encode(formula, FRAME)


def test_a_loaded_fit_predicts_for_values_that_it_did_not_see(tmp_path):
    frame = FRAME.assign(y=list("pqqppqp"), near=np.array([0, 1, 5, 9])[K], other=1 - A)
    fit = rj.optimal_scoring(frame, "y ~ I(np.array([0, 1, 5, 9])[k]) + I(~a)")
    rj.save(fit, tmp_path / "fit.rankjax")
    found = rj.load(tmp_path / "fit.rankjax").predict({"k": [0, 3], "a": [True, False]})
    by_hand = rj.optimal_scoring(frame, "y ~ near + other")
    np.testing.assert_allclose(found, by_hand.predict({"near": [0, 9], "other": [0, 1]}))
