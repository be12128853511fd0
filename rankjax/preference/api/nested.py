"""Likelihood-ratio tests between nested fits."""

import itertools
from collections.abc import Hashable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.grouping import group_matrix, group_rows
from rankjax.data.observations import Observations
from rankjax.errors import DataError, warn
from rankjax.inference.basis import working_contrasts
from rankjax.inference.classes import CARELESS
from rankjax.inference.comparability import Comparability
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.preference.fitting.study import Study

_NO_GAIN = 1e-6


def anova(*fits: LikelihoodFit) -> pd.DataFrame:
    """Test each fit against the next smaller one, which must be a special case of it.

    Returns a row a fit, smallest first, with ``n_params``, ``loglik``, and the likelihood-ratio
    ``statistic`` with its ``df`` and ``pvalue``. Under a design or with a sandwich covariance,
    the p-value has the second-order correction of Rao and Scott, and ``design_effect`` is the
    factor by which the statistic is too large. The test of a careless class allows for a share that
    cannot be negative. The marginal best–worst model has no likelihood, and gets Wald's test.
    """
    if len(fits) < 2 or not all(isinstance(fit, LikelihoodFit) for fit in fits):
        raise DataError("anova compares two or more likelihood fits, as in anova(small, large).")
    ordered = sorted(fits, key=lambda fit: fit.n_params)
    rows: list[dict[str, float]] = [{}]
    for small, large in itertools.pairwise(ordered):
        _check_nested(small, large)
        test = _wald if large._comparability.test == "Wald" else _likelihood_ratio
        rows.append(test(small, large))
    names = [fit._fit_facts().get("Formula", f"model {at}") for at, fit in enumerate(ordered, 1)]
    names = [
        f"{name} ({fit.n_params} parameters)" if names.count(name) > 1 else name
        for name, fit in zip(names, ordered, strict=True)
    ]
    table = pd.DataFrame(rows, index=pd.Index(names, name="model")).astype({"df": "Int64"})
    table.insert(0, "loglik", [fit.loglik for fit in ordered])
    table.insert(0, "n_params", [fit.n_params for fit in ordered])
    return table


def _likelihood_ratio(small: LikelihoodFit, large: LikelihoodFit) -> dict[str, float]:
    statistic, df = max(2 * (large.loglik - small.loglik), 0), large.n_params - small.n_params
    row: dict[str, float] = {"statistic": statistic, "df": df}
    bounded = _adds_careless(small, large)
    if large.errors == "hessian":
        tails = [_tail(statistic, np.ones(count), np.inf) for count in (df, df - bounded)]
        pvalue, tested = float(np.mean(tails)), ~large.params.index.isin(small.params.index)
        if tested.sum() == df and not bounded:
            large._confirm(pvalue, np.eye(len(tested))[tested])
        return row | {"pvalue": pvalue}
    tested = _tested(small, large)
    effects, rest = _design_effects(large, tested)
    pvalue = _tail(statistic, effects, rest)
    if bounded:
        free = tested & (large.params.index.get_level_values(0) != CARELESS)
        others = _design_effects(large, free) if free.any() else (np.ones(0), np.inf)
        pvalue = (pvalue + _tail(statistic, *others)) / 2
    return row | {"pvalue": pvalue, "design_effect": effects.mean()}


def _tail(statistic: float, effects: np.ndarray, rest: float) -> float:
    """Refer a statistic to a weighted sum of squared normals, whose weights have ``rest`` df."""
    from scipy import special

    if statistic < _NO_GAIN or not len(effects):
        return float(statistic < _NO_GAIN)
    shape, ratio = effects.sum() ** 2 / (effects**2).sum(), statistic / effects.sum()
    if np.isinf(rest):
        return float(special.chdtrc(shape, shape * ratio))
    return float(special.fdtrc(shape, rest, ratio))


def _wald(small: LikelihoodFit, large: LikelihoodFit) -> dict[str, float]:
    test = large.test(np.eye(len(large.params))[_tested(small, large)])
    warn(
        "The marginal model maximises a pseudo-likelihood, which has no likelihood-ratio test, so "
        "this is Wald's test. Use .test() on the larger fit."
    )
    return {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}


def _adds_careless(small: LikelihoodFit, large: LikelihoodFit) -> bool:
    """Whether the smaller fit is the larger with a careless share of zero, on the boundary."""
    has = [fit._comparability.careless for fit in (small, large)]
    if has == [False, True] and len(large.params[CARELESS]) > 1:
        raise DataError(
            "Without a careless class its membership= terms have no meaning, so a likelihood-ratio "
            "test does not apply. Test the careless class without membership=, or compare bic."
        )
    return has == [False, True]


def same_observations(one: Comparability, two: Comparability) -> bool:
    """Whether two likelihoods are of the same thing, as far as the fits can tell."""
    if one.n_obs != two.n_obs or one.table != two.table:
        return False
    if studies := _studies(one, two):
        alike = len({study.family._models_gaps for study in studies}) == 1
        alike &= one.design_df == two.design_df
        return alike and _same_answers(*studies) and _same_rows(*studies)
    if one.study is not two.study:
        return False  # a user's likelihood may be of anything, and may leave out constants
    return one.same_outcome(two) and bool(np.isclose(one.total_weight, two.total_weight))


def _studies(one: Comparability, two: Comparability) -> tuple[Study, Study] | None:
    """The answers and terms of two preference fits; None if either is another kind of fit."""
    if one.study is None or two.study is None:
        return None
    return cast(Study, one.study), cast(Study, two.study)


def _check_nested(small: LikelihoodFit, large: LikelihoodFit) -> None:
    def refuse(cause: str, remedy: str) -> DataError:
        return DataError(f"These fits {cause}, so a likelihood-ratio test does not apply. {remedy}")

    one, two = small._comparability, large._comparability
    for kind in (fit.likelihood for fit in (small, large) if fit._comparability.test is None):
        raise refuse(
            f"do not both have an exact likelihood (one has likelihood={kind!r})",
            "Use .test() on the larger one, or "
            + (
                "compare their bic."
                if kind == "simulated"
                else "refit both with likelihood='exact'."
            ),
        )
    if one.classes != two.classes:
        raise refuse("differ in their number of classes", "Compare them with select_classes.")
    if one.table != two.table:
        raise refuse("model different tables", "Give both the same mixing= and strata=.")
    if one.classes + one.careless > 1 and not _class_terms(small) <= _class_terms(large):
        raise refuse(
            "are not nested",
            "Give the larger one every varying= and membership= term of the smaller, or "
            "compare their aic or bic.",
        )
    if small.n_obs != large.n_obs or not np.isclose(small.total_weight, large.total_weight):
        raise refuse("use different rows or weights", "Drop incomplete rows first and refit both.")
    if not one.same_outcome(two):
        raise refuse("treat the classes differently", "Give both the same mixture and method=.")
    if small.errors != large.errors and "design" in (small.errors, large.errors):
        raise refuse("do not share a design", "Pass the same design= to both.")
    if small.errors != large.errors == "hessian":
        raise refuse("differ in their kind of standard error", "Pass the same errors= to both.")
    if small.n_params == large.n_params:
        raise refuse("have equally many parameters", "Compare their aic or bic.")
    if not (small.converged and large.converged):
        raise refuse("have not both converged", "Raise max_iterations.")
    if studies := _studies(one, two):
        if len({study.title for study in studies}) > 1:
            raise refuse("are of different families", "Compare their aic or bic.")
        if any(study.prior is not None for study in studies):
            raise refuse("use a ridge prior", "Use .test() on the larger one.")
        if not _same_answers(*studies):
            raise refuse("are of different data", "Fit both to the same answers, read alike.")
        if one.design_df != two.design_df or not _same_rows(*studies):
            raise refuse("use different rows or weights", "Give both the same rows and weights.")
        if not _within(*studies):
            raise refuse("are not nested", "Compare their aic or bic.")
    if large.loglik < small.loglik - 1e-6 * abs(small.loglik):
        raise refuse("get worse with more parameters", "Check that they are nested; add starts.")


def _class_terms(fit: LikelihoodFit) -> set[str]:
    """The terms that vary by class or explain membership, whatever the order of their factors."""
    own = (term for term in fit._terms if term.startswith(("class:", "membership:", "careless:")))
    return {":".join(sorted(term.split(":"))) for term in own}


def _same_answers(one: Study, two: Study) -> bool:
    if one.data is two.data:
        return True
    (rules, table), (other_rules, other_table) = one.data._as_given(), two.data._as_given()
    return rules == other_rules and table.equals(other_table)


def _same_rows(small: Study, large: Study) -> bool:
    """Equal counts and totals can hide other dropped rows or other weights."""
    one, two = small.sample.rows, large.sample.rows
    return np.array_equal(one.kept, two.kept) and np.allclose(one.weights, two.weights)


def _same_attributes(one: Observations, two: Observations, names: Sequence[Hashable]) -> bool:
    cells = one._shown_cells()
    return one is two or one._cell_table(names, *cells).equals(two._cell_table(names, *cells))


def _within(one: Study, two: Study) -> bool:
    """Whether the larger model can give every set of worths that the smaller one can."""
    # One unlabelled parameter is the case in which all those of its name are equal.
    within = {*two.predictor.extras, *((name, "") for name, _ in two.predictor.extras)}
    if not set(one.predictor.extras) <= within:
        return False
    own = [study.predictor.attributes for study in (one, two)]
    if own[0] is not None and not _same_attributes(one.data, two.data, own[0].encoding.variables):
        return False
    used = np.flatnonzero(one.used)
    sets = [
        group_rows(study.data.covariates.iloc[used], study.predictor.encoding.variables)[0]
        for study in (one, two)
    ]
    rows = used[group_matrix(np.column_stack(sets))[1]]
    x_small, x_large = (
        study.predictor.encoding.encode(study.data.covariates.iloc[rows]) for study in (one, two)
    )
    return two.predictor.contains(one.predictor, x_small, x_large)


def _tested(small: LikelihoodFit, large: LikelihoodFit) -> np.ndarray:
    """Mark the larger fit's parameters that the smaller one holds at zero."""
    tested = ~large.params.index.isin(small.params.index)
    if tested.sum() != large.n_params - small.n_params:
        raise DataError(
            "To adjust the test for the design or for clusters, the smaller fit's parameters must "
            "be among the larger one's. Write the larger formula as the smaller plus further "
            "terms, with the same reference, or use .test()."
        )
    return tested


def _design_effects(large: LikelihoodFit, tested: np.ndarray) -> tuple[np.ndarray, float]:
    """The eigenvalues of the tested parameters' covariance over the Hessian's; their least df."""
    from scipy import linalg

    working, rows = large._working, np.eye(len(tested))[tested]
    if large._basis is not None:
        rows = working_contrasts(large._basis, rows)[0]
    covs = working._cov, large._solution.hessian_cov()
    effects = linalg.eigvalsh(*(rows @ cov @ rows.T for cov in covs))
    if (degrees := working._cluster_degrees()) is not None:
        rows = degrees.principal(rows) @ rows  # the parameters' own df depend on the reference
    return effects, float(working._df_of(rows).min())
