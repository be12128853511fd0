"""Item-by-item tests of the differences among groups."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.errors import DataError, listing
from rankjax.gsk.covariance import Pool, covariance_df, free_blocks, singular_message
from rankjax.gsk.least_squares import fit_least_squares
from rankjax.gsk.model import build_model
from rankjax.gsk.profiles import Profiles, check_joint, with_items
from rankjax.gsk.small_groups import contrast_df
from rankjax.inference.departures import departure_test
from rankjax.runtime.computing import Runtime

Outcomes = dict[str, tuple[float, int, float]]
"""Each test's statistic, degrees of freedom and p-value."""


def univariate_tests(
    profiles: Profiles, formula: str | None, pool: Pool, runtime: Runtime
) -> pd.DataFrame:
    """Test each term for each item, ignoring the other items."""
    everyone = np.arange(len(profiles.values))
    singles = [profiles.take(everyone, [at]) for at in range(len(profiles.items))]
    if formula is None:
        contrasts = _factorial_contrasts(profiles)
        tables = [_contrast_tests(single, contrasts, pool) for single in singles]
    else:
        tables = [_model_tests(single, formula, pool, runtime) for single in singles]
    cells = np.array([list(table.values()) for table in tables]).swapaxes(0, 1).reshape(-1, 3)
    index = with_items(pd.Index(list(tables[0]), name="term"), profiles.items)
    return pd.DataFrame(cells, index, ["statistic", "df", "pvalue"]).astype({"df": int})


def _factorial_contrasts(profiles: Profiles) -> dict[str, np.ndarray]:
    """Return each main effect's and interaction's contrasts among the groups."""
    coded = {name: pd.factorize(column)[0] for name, column in profiles.groups.items()}
    factors = {name: codes for name, codes in coded.items() if codes.any()}
    count = len(profiles.values)
    if not factors:
        raise DataError("There is only one group, so there is nothing to compare. Group with by=.")
    if np.prod([codes.max() + 1.0 for codes in factors.values()]) != count:
        raise DataError(
            f"Some combinations of {listing(factors)} have no rows, so not every interaction can "
            "be tested. Pass a formula, or select levels that are fully crossed."
        )
    check_joint(count)
    effects = {name: _differences(codes.max() + 1)[:, codes] for name, codes in factors.items()}

    def cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[:, None] * right[None]).reshape(-1, count)

    contrasts = {
        ":".join(map(str, names)): functools.reduce(cross, (effects[name] for name in names))
        for order in range(1, len(factors) + 1)
        for names in itertools.combinations(factors, order)
    }
    return contrasts | {"Total": _differences(count)}


def _differences(levels: int) -> np.ndarray:
    return np.hstack([-np.ones((levels - 1, 1)), np.eye(levels - 1)])


def _contrast_tests(single: Profiles, contrasts: dict[str, np.ndarray], pool: Pool) -> Outcomes:
    if pool and single.joint is not None:
        raise DataError("Pooling would discard the design's covariance. Pass a formula as well.")
    blocks, singular, _ = free_blocks(single, pool)
    if len(singular):
        raise DataError(singular_message(single, singular))
    values, cov = single.values[:, 0], replace(single, blocks=blocks).full_covariance()
    tests, own_df = [], covariance_df(single, blocks)
    for name, rows in contrasts.items():
        df = single.joint_df if own_df is None else contrast_df(rows, blocks, own_df)
        tests.append(departure_test(name, rows, values, cov, df, single.degrees))
    return {test.hypothesis: (test.statistic, test.df, test.pvalue) for test in tests}


def _model_tests(single: Profiles, formula: str, pool: Pool, runtime: Runtime) -> Outcomes:
    fit = fit_least_squares(single, build_model(formula, single, None), pool, runtime)
    tests = map(fit.term_test, fit.tested_terms)
    rows = {test.hypothesis: (test.statistic, test.df, test.pvalue) for test in tests}
    if fit.residual_df and np.isfinite(fit.residual_q):
        rows["Residual"] = (fit.residual_q, fit.residual_df, fit.residual_pvalue)
    return rows
