"""Collect what several fits report, and say where they cannot be compared."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, check_choice, check_count, unknown_name
from rankjax.errors import DataError, listing, quote
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import Report
from rankjax.preference.api.nested import same_observations
from rankjax.recipes import recorded
from rankjax.side_by_side.table import FitTable

Fits = Estimate | Sequence[Estimate] | Mapping[Hashable, Estimate]

_DESCRIBING = ["Model", "Formula", "Item covariates", "Attributes", "Covariance", "Prior"]
_DESCRIBING += ["Likelihood", "Scale", "Standard errors"]
_COLUMNS = ["estimate", "se", "pvalue", "lower", "upper"]


@recorded
def compare_fits(
    *fits: Fits,
    terms: Hashable | Iterable[Hashable] = None,
    digits: int | None = None,
    stars: bool = False,
) -> FitTable:
    """Put several fits side by side, with their standard errors, sizes, criteria and scales.

    Args:
        fits: Any results with ``params`` and ``se``, or one list of them, or one mapping from
            each column's heading to its fit.
        terms: The terms to show, in this order; by default all.
        digits: The decimals. By default three, and more for a term whose standard errors need them.
        stars: Mark p-values below 0.05, 0.01 and 0.001.

    Example:
        >>> import rankjax as rj
        >>> data = rj.datasets.simulated_survey()
        >>> table = rj.compare_fits(rj.fit_pattern(data, "age"), rj.fit_pattern(data, "age + sex"))
        >>> latex = table.to_latex(caption="Priorities by age and sex")
    """
    check_choice("stars", stars, (False, True))
    named = _named(fits)
    estimates = pd.concat({name: _estimates(fit) for name, fit in named.items()}, names=["fit"])
    reports = {name: fit._report() for name, fit in named.items()}
    statistics = pd.DataFrame(map(_statistics, named.values()), pd.Index(list(named), name="fit"))
    if np.allclose(
        statistics["n_bic"].fillna(statistics["n_obs"]), statistics["n_obs"], equal_nan=True
    ):
        statistics["n_bic"] = math.nan
    cautions = _cautions(named, reports, statistics)
    notes = [
        f"{', '.join(name for name in reports if note in reports[name].notes)}: {note}"
        for note in dict.fromkeys(note for each in reports.values() for note in each.notes)
    ]
    return FitTable(
        statistics=statistics.dropna(axis=1, how="all").astype(float),
        notes=(*cautions, *notes),
        _estimates=estimates if terms is None else _of_terms(estimates, as_names(terms)),
        _legend=_legend(reports),
        _cautions=len(cautions),
        _digits=None if digits is None else check_count("digits", digits, 0, 15),
        _stars=stars,
    )


def _named(fits: Sequence[Fits]) -> dict[str, Estimate]:
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    listed = list(given.values() if isinstance(given, Mapping) else given)
    names = [str(name) for name in given] if isinstance(given, Mapping) else []
    names = names or [f"({at})" for at in range(1, len(listed) + 1)]
    if not listed or len(set(names)) < len(names):
        raise DataError("compare_fits takes one fit or more, each under a heading of its own.")
    checked = {}
    for name, fit in zip(names, listed, strict=True):
        if not isinstance(fit, Estimate):
            raise DataError(
                f"Fit {quote(name)} is a {type(fit).__name__}, which has no standard errors. "
                "Pass fits, as in compare_fits(small, large), or compare_fits(path[2], path[3])."
            )
        checked[name] = fit
    return checked


def _estimates(fit: Estimate) -> pd.DataFrame:
    """Give every kind of parameter a label of two parts."""
    table = fit.tidy().reindex(columns=_COLUMNS)
    keys = (key if table.index.nlevels > 1 else (key,) for key in table.index)
    labels = [(str(key[0]), ", ".join(map(str, key[1:]))) for key in keys]
    index = pd.MultiIndex.from_tuples(labels, names=["term", "item"])
    if not index.is_unique:
        raise DataError(
            f"Two parameters are both written {index[index.duplicated()][0]}. Rename one."
        )
    return table.set_axis(index)


def _of_terms(estimates: pd.DataFrame, terms: Sequence[Hashable]) -> pd.DataFrame:
    """A factor's name stands for all its levels."""
    own = estimates.index.get_level_values("term")
    bare = own.str.replace(r"\[[^\]]*\]", "", regex=True)
    places = np.full(len(own), len(terms))
    for at, term in reversed(list(enumerate(map(str, terms)))):
        if not (found := (own == term) | (bare == term)).any():
            raise unknown_name(term, bare.unique(), "term")
        places[found] = at
    return estimates.iloc[np.argsort(places, kind="stable")[: (places < len(terms)).sum()]]


def _statistics(fit: Estimate) -> dict[str, float]:
    names = "n_obs", "n_params", "loglik", "loglik_error", "aic", "bic", "n_bic"
    found = dict.fromkeys(names, math.nan) | fit._statistics()
    return found | {"n_obs": found["n_obs"] or math.nan}


def _legend(reports: Mapping[str, Report]) -> dict[str, str]:
    """Describe each fit, and say once what they share."""
    sentences = {
        name: [f"{report.title}."]
        + [f"{key}: {report.facts[key]}." for key in _DESCRIBING if key in report.facts]
        for name, report in reports.items()
    }
    first, *others = sentences.values()
    shared = [each for each in first if others and all(each in own for own in others)]
    legend = {"All fits": " ".join(shared)}
    for name, own in sentences.items():
        legend[name + " " * (name in legend)] = " ".join(each for each in own if each not in shared)
    return {name: text for name, text in legend.items() if text}


def _cautions(
    fits: Mapping[str, Estimate], reports: Mapping[str, Report], statistics: pd.DataFrame
) -> list[str]:
    likely = {name: own for name, fit in fits.items() if (own := fit._comparability)}
    valid = {name: own for name, own in likely.items() if own.criteria}
    notes = []
    ended = {name: fit._figures(["converged"]) for name, fit in fits.items()}
    if stopped := [name for name, own in ended.items() if not own.get("converged", True)]:
        notes.append(f"Not converged, so not to be trusted: {listing(stopped)}.")
    if len({report.facts["Scale"] for report in reports.values() if "Scale" in report.facts}) > 1:
        notes.append("The fits differ in scale or reference, so their estimates do not compare.")
    if lacking := [name for name in likely if name not in valid]:
        notes.append(
            "A survey design or a pseudo-likelihood gives no log-likelihood, AIC or BIC: "
            f"{listing(lacking)}."
        )
    if len(valid) > 1:
        (first, own), *others = valid.items()
        if apart := [name for name, other in others if not same_observations(own, other)]:
            notes.append(
                f"The data, rows or weights of {listing(apart)} are not those of {quote(first)}, "
                "or other things are modelled, so their log-likelihoods, AIC and BIC do not "
                "compare."
            )
        elif statistics["n_bic"].nunique() > 1:
            notes.append("The BICs do not compare: some count respondents, and some answers.")
    return notes
