"""What every fit obeys. Each law takes a ``Trial``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree

import rankjax as rj
from tests.contract import reloading
from tests.contract.answers import PRICES
from tests.contract.cells import but
from tests.contract.trial import Trial


def probabilities_sum_to_one(trial: Trial) -> None:
    data = trial.read(trial.answers.every_answer(trial.frame))
    logs = trial.fit.score(data).groupby(data.covariates.id.to_numpy()).sum()
    assert np.exp(logs).sum() == pytest.approx(1, abs=trial.tolerance / 100)


def scores_sum_to_the_loglik(trial: Trial) -> None:
    data = trial.read(_as_strangers(trial.frame))
    weights = data.covariates.get(trial.members["weights"], 1)
    if trial.members["design"]:
        weights = data.covariates.sampling / data.covariates.sampling.mean()
    total = (trial.fit.score(data) * weights).sum()
    assert total == pytest.approx(trial.fit.loglik, abs=trial.loglik_tolerance)


def reference_order_and_units_change_nothing(trial: Trial) -> None:
    frame = trial.frame.assign(x=trial.frame.x * 1e7, **trial.frame[list(PRICES.values())] / 1e4)
    fit = trial.refit(frame.sample(frac=1, random_state=0), items=list("cadb"), reference="a")
    trial.assert_agrees(fit, frame)


def rows_of_weight_zero_change_nothing(trial: Trial) -> None:
    """One further person is like the others, one has a stray code, and one a level of their own."""
    extra = _as_strangers(trial.frame.query("id < 3"))
    extra.loc[extra.id == -2, "x"], extra.loc[extra.id == -3, "group"] = 999, "other"
    frame = pd.concat([trial.frame.assign(counted=1), extra.assign(counted=0)], ignore_index=True)
    frame[["frequency", "sampling"]] = frame[["frequency", "sampling"]].mul(frame.counted, axis=0)
    weights = None if trial.members["design"] else trial.members["weights"] or "counted"
    fit = trial.refit(frame, weights=weights)
    trial.assert_agrees(fit)
    assert (fit.n_obs, fit.n_params) == (trial.fit.n_obs, trial.fit.n_params)


def a_weight_of_two_is_two_rows(trial: Trial) -> None:
    fit = trial.refit(_with_copies(trial, trial.frame.query("frequency == 2")), weights=None)
    trial.assert_agrees(fit)
    if not trial.is_pseudo:
        expected = pytest.approx((trial.fit.aic, trial.fit.bic), abs=2 * trial.loglik_tolerance)
        assert (fit.aic, fit.bic) == expected


def copied_answers_are_no_new_respondents(trial: Trial) -> None:
    fit = trial.refit(_with_copies(trial, trial.frame))
    if trial.has(structure="pooled"):
        trial.assert_agrees(fit, same_loglik=False)
    else:
        assert (trial.fit.se / fit.se).median() < 2**0.25


def precision_and_devices_change_nothing(trial: Trial) -> None:
    assert jax.device_count() > 1 or trial.has(devices="one_device")
    trial.assert_agrees(trial.refit(trial.frame, precision="float64", devices=None))


def only_a_true_likelihood_enters_criteria_and_ratios(trial: Trial) -> None:
    fit, cause = trial.fit, "pseudo-likelihood|survey design"
    if not (trial.is_pseudo or trial.members["design"]):
        assert -2 * fit.loglik < fit.aic < fit.bic
        return
    for name in ("aic", "bic", "bic_cells"):
        with pytest.raises(rj.DataError, match=cause):
            getattr(fit, name)
    assert not {"loglik", "aic", "bic"} & set(rj.compare_fits(fit, fit).statistics)
    if trial.is_pseudo:
        with pytest.raises(rj.DataError, match=cause):
            fit.standard_errors("likelihood_ratio")
        with pytest.raises((rj.DataError, rj.DataWarning), match=r"exact likelihood|Wald's test"):
            rj.anova(trial.refit(trial.frame, "group"), fit)


def likelihoods_of_different_things_are_not_compared(trial: Trial) -> None:
    """The other fit has the same rows and weights, but two items have changed places."""
    frame = trial.frame.assign(a=trial.frame.b, b=trial.frame.a)
    other = trial.refit(frame.assign(price_a=frame.price_b, price_b=frame.price_a), "group")
    with pytest.raises(rj.DataError, match=r"different data|exact likelihood"):
        rj.anova(other, trial.fit)
    side_by_side = rj.compare_fits(other, trial.fit)
    assert "aic" not in side_by_side.statistics or "do not compare" in " ".join(side_by_side.notes)
    assert "do not compare" not in " ".join(rj.compare_fits(trial.fit, trial.fit).notes)


def the_jax_functions_are_the_fits_likelihood(trial: Trial) -> None:
    with jax.enable_x64():
        model = trial.fit.as_jax()
        totals = [model.weights @ model.log_prob(model.params), model.loglik(model.params)]
    assert totals == pytest.approx([trial.fit.loglik] * 2, abs=trial.loglik_tolerance)


def the_jax_hessian_gives_the_standard_errors(trial: Trial) -> None:
    fit, size = trial.fit, len(trial.fit.params.drop("sd", errors="ignore"))
    with jax.enable_x64():
        model = fit.as_jax()
        vector, unravel = ravel_pytree([model.params[name] for name in model.axes])
        curvature = jax.jit(
            jax.hessian(
                lambda at: model.log_density(dict(zip(model.axes, unravel(at), strict=True)))
            )
        )(vector)
    found = np.sqrt(np.diag(np.linalg.inv(-np.asarray(curvature)))[:size])
    expected = fit.standard_errors("hessian").to_numpy()[:size]
    assert found == pytest.approx(expected, rel=0.1 if trial.has(structure="random") else 1e-2)


def a_loaded_fit_answers_as_before(trial: Trial) -> None:
    reloading.compare(trial, lambda name: not reloading.draws(name))


def a_loaded_fit_plots_and_checks_as_before(trial: Trial) -> None:
    reloading.compare(trial, reloading.draws)


def _as_strangers(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(id=-1 - rows.id, row=-1 - rows.row)


def _with_copies(trial: Trial, rows: pd.DataFrame) -> pd.DataFrame:
    """Repeat rows within their respondents; or the respondents, if each gives one whole answer."""
    copies = _as_strangers(rows)
    if not trial.is_whole:
        copies = copies.assign(id=rows.id, task=rows.task + 10)
    return pd.concat([trial.frame, copies], ignore_index=True)


def _scores_whole_respondents(trial: Trial) -> bool:
    """Classes and random effects score each of a respondent's answers alone."""
    alone = trial.has(structure="pooled") or trial.is_whole or not trial.is_linked
    return alone and not trial.is_pseudo


def _has_several_answers(trial: Trial) -> bool:
    return trial.is_linked and not trial.is_whole and trial.has(structure=but("random"))


def _has_a_hessian(trial: Trial) -> bool:
    """With one answer a person, simulation decides the curvature along the spread."""
    firm = trial.is_linked or not trial.has(structure="random")
    return firm and not (trial.is_pseudo or trial.members["design"])


def _is_rounded_or_spread(trial: Trial) -> bool:
    return not trial.has(precision="float64", devices="one_device")


class Law(NamedTuple):
    """A check and the cells that it speaks of.

    Attributes:
        cost: 0 if it only asks the fit, 1 if it fits again, 2 if it compiles much, 3 if it draws.
    """

    check: Callable[[Trial], None]
    cost: int
    applies: Callable[[Trial], bool] = lambda trial: True


LAWS = [
    Law(probabilities_sum_to_one, 0),
    Law(scores_sum_to_the_loglik, 0, _scores_whole_respondents),
    Law(only_a_true_likelihood_enters_criteria_and_ratios, 0),
    Law(reference_order_and_units_change_nothing, 1),
    Law(rows_of_weight_zero_change_nothing, 1),
    Law(a_weight_of_two_is_two_rows, 1, lambda trial: trial.has(weights="frequency")),
    Law(copied_answers_are_no_new_respondents, 1, _has_several_answers),
    Law(precision_and_devices_change_nothing, 2, _is_rounded_or_spread),
    Law(likelihoods_of_different_things_are_not_compared, 2),
    Law(the_jax_functions_are_the_fits_likelihood, 2),
    Law(the_jax_hessian_gives_the_standard_errors, 3, _has_a_hessian),
    Law(a_loaded_fit_answers_as_before, 2),
    Law(a_loaded_fit_plots_and_checks_as_before, 3),
]
