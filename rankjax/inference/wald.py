"""Wald intervals and tests of linear hypotheses on labelled parameters."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import check_fraction
from rankjax.errors import DataError, listing, quote
from rankjax.inference.report import Report, Result, format_pvalue

Hypothesis = Any
"""A term, a parameter's label, a mapping of labels to coefficients, a list of these, or a
matrix with one column a parameter."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WaldTest(Result):
    """A test that some linear combinations of the parameters equal given values.

    Attributes:
        statistic: The chi-squared statistic.
        df: Its degrees of freedom.
        pvalue: From the chi-squared distribution; or, where the covariance was estimated from
            respondents or a design's clusters, from Hotelling's (the adjusted Wald F).
        design_df: The degrees of freedom of that covariance, or infinite for chi-squared. They
            are fewer where the contrasts rest on few of the clusters.
        bonferroni: Whether those were too few for the F distribution, so that ``pvalue`` is the
            least of the contrasts' own p-values times their number.
    """

    hypothesis: str
    statistic: float
    df: int
    pvalue: float
    design_df: float = np.inf
    bonferroni: bool = False

    def tidy(self) -> pd.DataFrame:
        """Return the test as a table of one row."""
        row = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return pd.DataFrame(row, index=pd.Index([self.hypothesis], name="hypothesis"))

    def _report(self) -> Report:
        facts = {"Hypothesis": self.hypothesis}
        outcome, pvalue = f"{self.statistic:.3f} on {self.df} df", format_pvalue(self.pvalue)
        if np.isinf(self.design_df):
            facts["Chi-squared"] = f"{outcome}, p-value {pvalue}"
        elif self.bonferroni:
            facts["Statistic"] = outcome
            facts["Bonferroni"] = (
                f"p-value {pvalue} from separate t tests, as a contrast rests on few clusters "
                f"({self.design_df:.3g} df)"
            )
        else:
            ratio, rest = _as_f(self.statistic, self.df, self.design_df)
            facts["Statistic"] = outcome
            facts["Design-adjusted F"] = (
                f"{ratio:.3f} on {self.df} and {round(rest, 2):g} df, p-value {pvalue}"
            )
        return Report("Wald test", facts)


def chi_squared_test(name: str, statistic: float, df: int, design_df: float) -> WaldTest:
    """Give a Wald statistic its p-value."""
    pvalue = float(tail_probability(statistic, df, design_df))
    return WaldTest(hypothesis=name, statistic=statistic, df=df, pvalue=pvalue, design_df=design_df)


def tail_probability(statistic: Any, df: Any, design_df: Any) -> Any:
    """Refer Wald statistics to chi-squared, or under a design to Hotelling's distribution."""
    from scipy import special

    known = np.isinf(design_df)
    ratio, rest = _as_f(statistic, df, np.where(known, df, design_df))
    return np.where(known, special.chdtrc(df, statistic), special.fdtrc(df, rest, ratio))[()]


def _as_f(statistic: Any, df: Any, design_df: Any) -> tuple[Any, Any]:
    rest = design_df - df + 1
    return statistic * rest / (df * design_df), rest


def critical_value(level: float, df: float = np.inf) -> float:
    """Return the multiple of a standard error that gives a two-sided interval."""
    from scipy import special

    tail = (1 + check_fraction("level", level, example=0.95)) / 2
    return float(special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail))


def critical_values(level: float, df: float | np.ndarray) -> np.ndarray:
    """Return ``critical_value`` for an array of degrees of freedom."""
    from scipy import special

    normal = critical_value(level)
    distinct, places = np.unique(df, return_inverse=True)
    values = np.where(np.isinf(distinct), normal, special.stdtrit(distinct, (1 + level) / 2))
    return values[places].reshape(np.shape(df))


def two_sided_pvalues(statistic: np.ndarray, df: float | np.ndarray) -> np.ndarray:
    """Refer t statistics to Student's t, or the normal where df is infinite."""
    from scipy import special

    tail = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(tail), special.stdtr(df, tail))


def coefficient_table(
    estimate: pd.Series, se: np.ndarray, level: float, df: float | np.ndarray = np.inf
) -> pd.DataFrame:
    """Tabulate estimates with standard errors, tests against zero and intervals."""
    values = estimate.to_numpy()
    # A quantity fixed by the model has no error and so no test.
    statistic = np.divide(values, se, out=np.full(len(values), np.nan), where=se > 0)
    margin = critical_values(level, df) * se
    columns = {
        "estimate": values,
        "se": se,
        "statistic": statistic,
        "pvalue": two_sided_pvalues(statistic, df),
        "lower": values - margin,
        "upper": values + margin,
    }
    return pd.DataFrame(columns, index=estimate.index)


def contrast_matrix(
    hypothesis: Hypothesis,
    index: pd.Index,
    terms: Mapping[str, Sequence[int]],
    by_item: bool = False,
) -> tuple[np.ndarray, str]:
    """Turn a hypothesis into rows of coefficients and a description.

    A mapping whose labels each stand for several parameters sums them all, or with ``by_item``
    gives a row for each item.
    """
    if isinstance(hypothesis, pd.Series):
        hypothesis = hypothesis.to_dict()
    if isinstance(hypothesis, pd.DataFrame):
        hypothesis = [row.to_dict() for _, row in hypothesis.iterrows()]
    if isinstance(hypothesis, Mapping):
        places = {label: _positions(label, index, terms) for label in hypothesis}
        targets = _matched_rows(places, index) if by_item else dict.fromkeys(places, 0)
        rows = np.zeros((1 + max(map(np.max, targets.values()), default=0), len(index)))
        for label, coefficient in hypothesis.items():
            rows[targets[label], places[label]] += coefficient
        return rows, " ".join(f"{c:+g}·{_name(label)}" for label, c in hypothesis.items() if c)
    if isinstance(hypothesis, str | tuple):
        at = _positions(hypothesis, index, terms)
        rows = np.zeros((len(at), len(index)))
        rows[np.arange(len(at)), at] = 1
        return rows, _name(hypothesis)
    if isinstance(hypothesis, list) and any(
        isinstance(part, str | tuple | Mapping) for part in hypothesis
    ):
        parts = [contrast_matrix(part, index, terms, by_item) for part in hypothesis]
        return np.vstack([rows for rows, _ in parts]), ", ".join(name for _, name in parts)
    matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
    if matrix.ndim != 2 or matrix.shape[1] != len(index) or not np.isfinite(matrix).all():
        raise DataError(
            f"A contrast matrix needs {len(index)} columns of finite numbers, one a parameter; "
            f"this one has shape {matrix.shape}. Or name a term or parameter."
        )
    return matrix, "contrast"


def _matched_rows(
    places: Mapping[Hashable, list[int]], index: pd.Index
) -> Mapping[Hashable, int | list[int]]:
    """Give each parameter the row of its item, or of its term where each label is one item's.

    A sum over the items would leave out the reference item, and so depend on it.
    """
    if all(len(at) == 1 for at in places.values()):
        return dict.fromkeys(places, 0)
    level = -1 if any(len({index[at][-1] for at in own}) > 1 for own in places.values()) else 0
    keys = {label: [index[at][level] for at in own] for label, own in places.items()}
    (first, wanted), *others = keys.items()
    for label, own in others:
        if set(own) != set(wanted):
            raise DataError(
                f"{quote(first)} and {quote(label)} cannot be combined, as one has parameters for "
                f"{listing(dict.fromkeys(wanted), 4)} and the other for "
                f"{listing(dict.fromkeys(own), 4)}. Name single parameters, as in "
                f"{quote(index[places[first][0]])}."
            )
    rows = {key: row for row, key in enumerate(dict.fromkeys(wanted))}
    return {label: [rows[key] for key in own] for label, own in keys.items()}


def check_independent(name: str, contrasts: np.ndarray) -> None:
    """Refuse a hypothesis with a row that says nothing new."""
    count = len(contrasts)
    if np.linalg.matrix_rank(contrasts) < count:
        ranks = (np.linalg.matrix_rank(contrasts[: row + 1]) for row in range(count))
        redundant = next(row for row, rank in enumerate(ranks) if rank <= row)
        raise DataError(
            f"The hypothesis {quote(name)} is rank-deficient: its row {redundant + 1} is zero or "
            "follows from the rows before it. Drop that row."
        )


def wald_test(
    name: str,
    contrasts: np.ndarray,
    distance: np.ndarray,
    cov: np.ndarray,
    design_df: float,
    contrast_df: np.ndarray | None = None,
    joint_df: float = np.inf,
) -> WaldTest:
    """Test that the contrasts' ``distance`` from their hypothesised values is zero.

    ``contrast_df`` are each contrast's degrees of freedom, where they may be below the design's,
    and ``joint_df`` those of their covariance as a whole.
    """
    check_independent(name, contrasts)
    count = len(contrasts)
    used = contrasts.any(axis=0)
    spread = contrasts[:, used] @ cov[np.ix_(used, used)] @ contrasts[:, used].T
    scale = np.sqrt(np.abs(np.diag(spread)))
    # What is fixed, such as the sum of all shares, is left a variance by rounding alone.
    varies = scale**2 > 1e-14 * (contrasts[:, used] ** 2 @ np.diag(cov)[used])
    usable = np.isfinite(spread).all() and varies.all() and count <= design_df
    if not usable or np.linalg.eigvalsh(spread / np.outer(scale, scale))[0] < 1e-12:
        raise DataError(
            f"The hypothesis {quote(name)} cannot be tested: its {count} contrasts have a singular "
            "covariance, as when a quantity is fixed or unidentified, or a design has too few "
            "clusters. Test fewer contrasts."
        )
    statistic = float(distance @ np.linalg.solve(spread, distance))
    if contrast_df is None:
        return chi_squared_test(name, statistic, count, design_df)
    ratios = distance / scale
    return few_clusters_test(name, statistic, count, design_df, ratios, contrast_df, joint_df)


def few_clusters_test(
    name: str,
    statistic: float,
    count: int,
    design_df: float,
    ratios: np.ndarray,
    contrast_df: np.ndarray,
    joint_df: float = np.inf,
) -> WaldTest:
    """Refer a statistic on ``count`` df to the clusters behind its contrasts' t ``ratios``."""
    least = float(contrast_df.min())
    if count == 1 or least >= min(design_df, 2 * count - 1):
        # No fewer clusters than contrasts lie behind a covariance that has an inverse.
        return chi_squared_test(name, statistic, count, min(least, max(joint_df, count)))
    # Hotelling's distribution runs out of degrees of freedom long before each t test does.
    pvalue = min(1.0, len(ratios) * float(two_sided_pvalues(ratios, contrast_df).min()))
    return WaldTest(
        hypothesis=name,
        statistic=statistic,
        df=count,
        pvalue=pvalue,
        design_df=least,
        bonferroni=True,
    )


def _name(label: Hashable) -> str:
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _positions(label: Hashable, index: pd.Index, terms: Mapping[str, Sequence[int]]) -> list[int]:
    if isinstance(label, str) and label in terms:
        return list(terms[label])
    found = [at for at, each in enumerate(index) if each == label]
    if not found and isinstance(index, pd.MultiIndex):
        if isinstance(label, tuple) and len(label) == 2 and label[0] in terms:
            found = [at for at in terms[label[0]] if index[at][-1] == label[1]]
        elif not isinstance(label, tuple):
            found = [at for at, each in enumerate(index) if each[0] == label]
            found = found or [at for at, each in enumerate(index) if label in each]
    if not found:
        choices = f"a term ({listing(terms)}) or " if terms else ""
        raise DataError(
            f"There is no term or parameter {quote(label)}. "
            f"Name {choices}a parameter ({listing(index, 4)})."
        )
    return found
