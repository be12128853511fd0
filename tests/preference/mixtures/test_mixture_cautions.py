import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from tests.preference.mixtures.enumeration import CLASS_LAMBDA, ITEMS, RANKINGS, pattern_probs


def exact_table(counts):
    """Two groups that both give these numbers of each ranking."""
    frame = pd.DataFrame(np.tile(RANKINGS, (2, 1)), columns=ITEMS)
    frame = frame.assign(group=np.repeat(["x", "y"], 24), n=np.tile(counts, 2))
    return rj.Rankings.from_ranks(frame, items=ITEMS, weights="n")


def cautions(data, **options):
    with pytest.warns(rj.DataWarning) as caught:
        fit = rj.fit_mixture(data, "group", errors="hessian", **options)
    messages = [str(each.message) for each in caught]
    assert set(messages) <= set(fit.notes)
    assert {each.filename for each in caught} == {__file__}
    assert np.isfinite(fit.tidy()).all(axis=None)
    return messages


def test_a_tiny_class():
    (message,) = cautions(exact_table([99_500, 500] @ pattern_probs(CLASS_LAMBDA)))
    assert "Class 2 of 2 is tiny (0.50% of 200,000" in message


def test_coincident_classes():
    messages = cautions(exact_table(1_000 * pattern_probs(CLASS_LAMBDA)[0]))
    assert any("Classes 1 and 2 of 2 coincide" in message for message in messages)


@pytest.mark.slow
def test_a_class_with_no_finite_estimate_and_the_prior_that_mends_it():
    data = exact_table(1_000 * pattern_probs(CLASS_LAMBDA)[0] + 100 * np.eye(24)[-1])
    (message,) = cautions(data)
    assert "no finite estimate" in message
    assert "ridge=0.1" in message
    mended = rj.fit_mixture(data, "group", ridge=0.1, errors="hessian")
    assert mended.se.max() < 5
    assert "ridge 0.1" in str(mended)


def test_a_path_warns_only_of_its_best_fit():
    table = exact_table(1_000 * pattern_probs(CLASS_LAMBDA)[0])
    path = rj.select_classes(table, "group", 2, errors="hessian")
    assert path.best.classes == 1
    assert any("coincide" in note for note in path[2].notes)
    assert "The fits with 2 classes have cautions" in str(path)


def test_no_convergence():
    data = exact_table(1_000 * pattern_probs(CLASS_LAMBDA)[0] + 100 * np.eye(24)[-1])
    with pytest.warns((rj.ConvergenceWarning, rj.DataWarning)) as caught:
        fit = rj.fit_mixture(data, "group", max_iterations=1, tolerance=1e-15)
    assert rj.ConvergenceWarning in [each.category for each in caught]
    assert not fit.converged
    assert "do not trust" in str(fit)


def test_a_lone_start_is_noted(data):
    assert "Only one start" in str(rj.fit_mixture(data, "group", starts=1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"classes": 0}, "classes"),
        ({"classes": 2.5}, "classes"),
        ({"classes": 33}, "32"),
        ({"classes": 12}, "cannot identify 12 classes.*at most 11"),
        ({"mixing": "person"}, "person"),
        ({"model": "mallows"}, "mallows"),
        ({"model": "bradley_terry"}, "Comparisons"),
        ({"method": "em"}, "method"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"errors": "em"}, "errors"),
        ({"varying": "area"}, "area"),
        ({"membership": "regoin"}, "regoin"),
        ({"membership": "0 + area"}, "needs an intercept"),
        ({"formula": "0 + group"}, "intercept"),
        ({"order_effect": True}, "only to comparisons"),
        ({"mixing": "cell", "model": "plackett_luce"}, "another model"),
        ({"mixing": "cell", "membership": "area"}, "membership="),
        ({"mixing": "cell", "errors": "sandwich"}, "sandwich"),
        ({"mixing": "cell", "formula": "weight"}, "2,000 covariate sets"),
        ({"formula": "C(cluster)", "varying": True, "classes": 30}, "limit of 3,000 parameters"),
    ],
)
def test_bad_options_name_their_cause(data, options, cause):
    with pytest.raises(rj.DataError, match=cause):
        rj.fit_mixture(data, **{"formula": "group", **options})


def test_other_refusals(data, frame, cell_mix):
    with pytest.raises(rj.DataError, match="classes is empty"):
        rj.select_classes(data, classes=[])
    with pytest.raises(rj.DataError, match="mixing='cell'"):
        cell_mix.standard_errors("sandwich")
    opposed = pd.DataFrame(RANKINGS[[0, -1, 0, -1]], columns=ITEMS)
    with pytest.raises(rj.DataError, match="only 2 different answers"):
        rj.fit_mixture(rj.Rankings.from_ranks(opposed), classes=3)
    clashing = rj.Rankings.from_ranks(frame.rename(columns={"group": "class"}), items=ITEMS)
    with pytest.raises(rj.DataError, match="Rename that column"):
        rj.fit_mixture(clashing, "class")


def test_two_items_hold_one_class():
    data = rj.Rankings.from_ranks(pd.DataFrame({"a": [1, 1, 1, 2], "b": [2, 2, 2, 1]}))
    assert rj.fit_mixture(data, classes=1).worths()["worth"].tolist() == pytest.approx([0.75, 0.25])
    with pytest.raises(rj.DataError, match="Use at most 1"):
        rj.fit_mixture(data, classes=2)
