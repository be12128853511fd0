"""Transforms that learn from the data: weights, predictions, and what a file may run."""

import pickle
import warnings
from dataclasses import replace

import formulaic
import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.formula import encode, formula_variables

LEARNING = [
    *("center(x)", "scale(x)", "standardize(x)", "poly(x, 3)", "bs(x, df=6)", "0 + cr(x, df=4)"),
    *("cr(x, df=3, constraints='center')", "0 + cc(x, df=3)", "I(center(x) ** 2):g"),
    *("I(x - x.mean())", "I(x / x.max())", "I((x - np.mean(x)) / np.std(x))", "I(x / x.std())"),
    *("I(x / center(x).std())", "I(x / x.var(ddof=0))", "I(x - x.sum() / len(x))"),
    *("C(x > x.median())", "C(np.digitize(x, x.quantile([0.25, 0.7])))", "I(x - x.mode()[0])"),
    *("I(x - np.percentile(x, 33))", "I(x - x[g == 'a'].mean())", "I(x / np.linalg.norm(x))"),
    *("I(x - x.where(g == 'a').mean())", "I(x - x.quantile([0.2, 0.6]).iloc[1])"),
]
WHOLE_COLUMN = [
    *("x.rank()", "center(x.rank(pct=True))", "C(x.rank(pct=True) > 0.5)"),
    *("I(x - x.groupby(g).transform('mean'))", "g.map(g.value_counts())"),
]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.integers(18, 80, 80) * 1.0, "g": rng.choice(list("abc"), 80)})
    frame["count"] = rng.integers(0, 5, 80) * np.where(frame.x > 50, 3, 1)
    frame.loc[frame.x == frame.x.max(), "count"] = 0
    return frame


def rows_of(coded):
    return coded.matrix[coded.sets]


def as_loaded(encoding):
    """A file holds an encoding's fields and nothing else."""
    return replace(encoding)


@pytest.mark.parametrize("formula", LEARNING + WHOLE_COLUMN)
def test_a_weight_of_three_is_three_rows_and_zero_is_none(frame, formula):
    copies = frame.index.repeat(frame["count"])
    plain = formula.replace("x[g == 'a']", "x.where(g == 'a')")  # formulaic 1.1 cannot read it
    expected = formulaic.model_matrix(plain, frame.loc[copies].reset_index(), context={})
    weighted = encode(formula, frame, weights=frame["count"].to_numpy(float))
    np.testing.assert_allclose(rows_of(weighted)[copies], expected.astype(float), atol=1e-11)


@pytest.mark.parametrize("formula", LEARNING)
def test_new_rows_get_the_constants_of_the_fit(frame, formula):
    odd = frame.x % 2 == 1
    inner = odd & frame.x.between(frame.x[~odd].min(), frame.x[~odd].max())
    encoding = as_loaded(encode(formula, frame[~odd]).encoding)
    expected = rows_of(encode(formula, frame, weights=~odd.to_numpy() * 1.0))[inner]
    np.testing.assert_allclose(encoding.encode(frame[inner]), expected, atol=1e-11)
    np.testing.assert_allclose(encoding.encode(frame[inner][:1]), expected[:1], atol=1e-11)


@pytest.mark.parametrize("formula", WHOLE_COLUMN[:-1])
def test_a_rank_predicts_for_fitted_values_and_refuses_others(frame, formula):
    coded = encode(formula, frame)
    np.testing.assert_array_equal(coded.encoding.encode(frame[3:5]), rows_of(coded)[3:5])
    with pytest.raises(rj.DataError, match=r"reads the whole column.*center\(\) or scale\(\)"):
        coded.encoding.encode({"x": [40.5], "g": ["a"]})


@pytest.mark.parametrize("formula", ["x.cumsum()", "I(x - x.iloc[0])", "x.rank(method='first')"])
def test_a_term_that_depends_on_the_order_of_the_rows_is_refused(frame, formula):
    with pytest.raises(rj.DataError, match="depends on the order of the rows"):
        encode(formula, frame)


def test_fractional_weights_weigh_and_a_designs_do_not(frame):
    weights = frame["count"].to_numpy() / 7
    used, mean = frame.x[weights > 0], np.average(frame.x, weights=weights)
    np.testing.assert_allclose(
        rows_of(encode("center(x)", frame, weights=weights))[:, 1], frame.x - mean
    )
    shares = rows_of(encode("scale(x)", frame, weights=weights / weights.sum()))[:, 1]
    assert np.average(shares**2, weights=weights) == pytest.approx(1 - 1 / len(used))
    sampled = rows_of(encode("scale(x)", frame, weights=weights, sampled=True))[:, 1]
    np.testing.assert_allclose(sampled, (frame.x - used.mean()) / used.std())


def test_huge_counts_are_not_written_out_as_rows(frame):
    weights = frame["count"].to_numpy() * 1e9
    coded = encode("I(x - x.median()) + I(scale(x) ** 2)", frame, weights=weights)
    assert coded.encoding.encode({"x": [0]})[0, 1] == -frame.x.repeat(frame["count"]).median()
    with pytest.raises(rj.DataError, match="past the limit of 20,000,000"):
        encode("x.rank()", frame, weights=weights)


def test_an_ordered_factor_can_be_compared_and_a_boolean_multiplied():
    levels = pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)
    table = pd.DataFrame({"level": levels, "flag": [True, False, False]})
    encoding = encode("I(level >= 'mid') + I(flag * 2)", table, full_rank=False).encoding
    new = {"level": ["high", "low"], "flag": [True, False]}
    np.testing.assert_array_equal(encoding.encode(new), [[1, 1, 2], [1, 0, 0]])


def test_an_encoding_holds_nothing_of_formulaic(frame):
    formula = "C(g, contr.sum) * bs(x, df=4) + hashed(g, levels=2) + poly(x, 2)"
    assert b"formulaic" not in pickle.dumps(encode(formula, frame, full_rank=False).encoding)


def test_other_python_predicts_in_the_process_but_not_from_a_file(frame):
    coded = encode("np.sinc(center(x) / 9) + g", frame)
    new, expected = {"x": [40.5], "g": ["a"]}, np.sinc((40.5 - frame.x.mean()) / 9)
    for encoding in (coded.encoding, pickle.loads(pickle.dumps(coded.encoding))):
        assert encoding.encode(new)[0, 1] == pytest.approx(expected)
    loaded = as_loaded(coded.encoding)
    np.testing.assert_array_equal(loaded.encode(frame), rows_of(coded))
    with pytest.raises(rj.DataError, match="Python that a loaded fit does not run"):
        loaded.encode(new)


@pytest.mark.parametrize(
    "expression",
    [
        *("open('made', 'w')", "_rj0_.to_csv('made')", "np.save('made', _rj0_)"),
        *("_rj0_.apply('to_csv', args=('made',))", "_rj0_.values.tofile('made')"),
        *("_rj0_.map(lambda v: open('made', 'w'))", "[open('made', 'w') for _ in [1]]"),
        *("_rj0_.__class__", "np.log(_rj0_, out=_rj0_)", "f'{_rj0_}'", "np.log(**{'x': 1})"),
    ],
)
def test_a_loaded_expression_runs_only_listed_operations(frame, expression, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    encoding = encode("x", frame).encoding
    edited = replace(encoding, factors=(encoding.factors[0]._replace(expression=expression),))
    with pytest.raises(rj.DataError, match="a loaded fit does not run"):
        edited.encode(frame)
    assert not list(tmp_path.iterdir())


def test_listing_a_formulas_variables_runs_none_of_it(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert formula_variables("I(open('made', 'w').write(x))", frame) == ["x"]
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 swaps them itself")
def test_encoding_never_swaps_the_warning_filters(frame, monkeypatch):
    table = frame.assign(k=frame["count"] % 3, flag=frame.x > 40, h=frame.g.astype("category"))
    formulas = ["np.log(x) + C(k) + g", "h * center(x) + flag", "poly(x, 2) + I(x > x.mean())"]
    encode(formulas[1], table)  # an import may
    monkeypatch.delattr(warnings.catch_warnings, "__enter__")
    try:
        for formula in formulas:
            assert encode(formula, table).encoding.encode(table).shape[0] == len(table)
    finally:
        monkeypatch.undo()
