"""Fit a respondent's answers as a whole: dependent pairs, missing pairs and repeated occasions."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankjax.data.answers.sample import Sample
from rankjax.data.comparisons import Comparisons
from rankjax.data.formula.parsing import right_side
from rankjax.data.frames import Table, check_choice
from rankjax.data.observations import Observations
from rankjax.data.occasions import INCOMPLETE, Waves, link_occasions, with_incomplete
from rankjax.data.rankings import Rankings
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, quote
from rankjax.inference.optimisers import Stopping
from rankjax.preference.api.fits import fit_family
from rankjax.preference.families.paired_pattern import MISSING, PairedPattern
from rankjax.preference.fitting.options import FitOptions, Specification, Strata
from rankjax.preference.fitting.standard_errors import likelihood_fields
from rankjax.preference.fitting.study import weighted_rows
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.linked import PairPatternFit, RankingPatternFit
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def fit_paired_pattern(
    data: Comparisons | Rankings,
    formula: str | None = None,
    *,
    dependence: bool | str = True,
    missing: str = "ignorable",
    missing_terms: Iterable[Hashable] | None = None,
    likelihood: str = "auto",
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> PairPatternFit | RankingPatternFit:
    """Fit each respondent's paired comparisons as one pattern, whose pairs may depend on another.

    It reports λ, which is half the log worth. Other arguments are those of ``fit_pattern``.

    Args:
        data: Comparisons with at most one answer of a respondent to each pair, or ratings.
        formula: The respondent covariates that shift each λ.
        dependence: True for one term for each two pairs that share an item, ``"common"`` for one
            term in all, or False. A term is positive if that item tends to win both or lose both.
        missing: What is assumed of blank pairs, which are always summed out. ``"ignorable"``
            leaves them unmodelled. ``"shift"`` adds the covariate ``incomplete``, whose test asks
            whether those who leave gaps prefer differently. ``"common"``, ``"item"`` and
            ``"pair"`` model the log odds of a gap too, and ``"item_answer"`` and
            ``"pair_answer"`` let those depend on the untold answer.
        missing_terms: The items or pairs that get such terms; by default all that have a gap.
        likelihood: ``"exact"``, or ``"pseudo"`` for each pair's chance given the others, with
            a sandwich covariance and no AIC or BIC. ``"auto"`` is exact where that is within
            reach; ``fit.likelihood`` says which.

    Example:
        >>> import rankjax as rj
        >>> fit = rj.fit_paired_pattern(rj.datasets.simulated_pairs(), dependence="common")
        >>> test = fit.test("dependence")
    """
    check_choice("missing", missing, (*MISSING, "shift"))
    family = PairedPattern(dependence, False, missing.replace("shift", "ignorable"), missing_terms)
    shifted, formula = shift_for_gaps(data, formula) if missing == "shift" else (data, formula)
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    return fit_family(shifted, family._using(likelihood), specification, options, device, precision)


@recorded
def fit_repeated(
    waves: Waves,
    formula: str | None = None,
    *,
    carry_over: bool | str = True,
    dependence: bool | str = False,
    change: bool = True,
    missing: str = "ignorable",
    occasion: Hashable = "occasion",
    respondent: Hashable | None = None,
    items: Iterable[Hashable] | None = None,
    likelihood: str = "auto",
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> PairPatternFit | RankingPatternFit:
    """Fit the pattern model to the same people's rankings, ratings or pairs on several occasions.

    An occasion that a respondent missed is summed out. ``test_change()`` and ``changes()`` of the
    result say whether and how the worths moved. ``waves``, ``occasion``, ``respondent`` and
    ``items`` are as for ``link_occasions``, and other arguments as for ``fit_paired_pattern``.

    Args:
        waves: The data of each occasion, in order of time.
        formula: Covariates, which may change over time. Every term gets effects of its own on
            each occasion, unless the formula names the occasion itself, as ``"occasion + age"``.
        carry_over: True for one term for each pair and each step in time, ``"common"`` for one
            term in all, or False. It is positive if a pair tends to be decided the same way twice.
        change: False keeps the worths the same on all occasions, as the null model for ``anova``.
        missing: ``"ignorable"``, or ``"shift"`` to compare those with any gap or missed occasion.
        design: A design with a row for each respondent, such as one on the first wave's table.
            For one table of all occasions it may be on that table, with whole respondents in its
            clusters.

    Example:
        >>> import rankjax as rj
        >>> fit = rj.fit_repeated(rj.datasets.simulated_panel())
        >>> test = fit.test_change()
    """
    check_choice("missing", missing, ("ignorable", "shift"))
    check_choice("change", change, (True, False))
    family = PairedPattern(dependence, carry_over)._using(likelihood)
    data: Observations = link_occasions(
        waves, occasion=occasion, respondent=respondent, items=items
    )
    name, text = data._occasion, right_side(formula)
    if name in Specification(formula).columns(data):
        if not change:
            raise DataError(f"change=False denies the formula's {quote(name)}. Drop one of them.")
    elif change:
        term = name if isinstance(name, str) and name.isidentifier() else f"`{name}`"
        formula = f"0 + {term}" + f" + {term}:({text})" * (text != "1")
    if missing == "shift":
        data, formula = shift_for_gaps(data, formula)
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    frame = getattr(design, "_frame", None)
    if frame is None or frame.index.equals(data.index):
        return fit_family(data, family, specification, options, device, precision)
    units = _design_rows(waves, data, frame)
    with compute(device, precision) as runtime:
        people = weighted_rows(runtime, frame.index, data._weights, design)
    data = replace(data, _weights=people.weights[units])
    plain = FitOptions(stopping=options.stopping, sampling=False)
    fit = fit_family(data, family, specification, plain, device, precision)
    return _under_design(fit, people, units, options)


def shift_for_gaps(data: Observations, formula: str | None) -> tuple[Observations, str]:
    """Give those who left gaps worths of their own, through one more covariate."""
    if not isinstance(data, Observations):
        raise DataError(f"This model needs Comparisons or Rankings, not {type(data).__name__}.")
    data = with_incomplete(data)
    if (marks := data.covariates[INCOMPLETE]).nunique() < 2:
        raise DataError(
            f"{'Every' if marks.any() else 'No'} respondent leaves a gap, so missing='shift' has "
            "no two groups to compare. Omit it."
        )
    text = right_side(formula)
    return data, INCOMPLETE if text == "1" else f"{text} + {INCOMPLETE}"


def _design_rows(waves: Waves, data: Observations, frame: pd.DataFrame) -> np.ndarray:
    """Find each row's respondent in a design's table: by its column, or as a wave's own rows."""
    (owners, labels), start, name = data._owners(), 0, data._respondent
    listed = waves.values() if isinstance(waves, Mapping) else waves
    parts = [listed] if isinstance(listed, Observations) else list(listed)
    by_column = name in parts[0].covariates
    for wave in () if by_column and name in frame else parts:
        own, start = owners[start : start + len(wave)], start + len(wave)
        if wave.index.equals(frame.index) and len(own) == len(labels) == len(np.unique(own)):
            return np.argsort(own)[owners]
    keys = pd.Index(frame[name]) if by_column and name in frame else frame.index
    # Row numbers could match the numbers in a column of respondents by chance.
    doubtful = by_column and name not in frame and keys.equals(pd.RangeIndex(len(keys)))
    found = np.full(len(labels), -1) if doubtful or not keys.is_unique else keys.get_indexer(labels)
    if (found < 0).any():
        raise DataError(
            f"The design has no one row for respondent {quote(labels[found.argmin()])}. "
            "Build it on a table with a row for each respondent, and the column that names them."
        )
    return found[owners]


def _under_design(
    fit: PairPatternFit | RankingPatternFit,
    people: UsedRows,
    units: np.ndarray,
    options: FitOptions,
) -> PairPatternFit | RankingPatternFit:
    """Give a fit with a design's weights its covariance. ``units`` are the rows' design rows."""
    from scipy import sparse

    study, size = fit._study, len(people.index)
    own, rows = study.sample, np.arange(len(units))
    links = sparse.csr_array((np.ones(len(rows)), (units, rows)), (size, len(rows))) @ own.spread
    kept = np.bincount(units, own.rows.kept, size) > 0
    people = replace(people, kept=kept, notes=own.rows.notes)
    sample = Sample(people, np.where(kept, np.arange(size), -1), own.total_weight, links, own.notes)
    options = replace(options, sample=sample)
    with fit._solution.choice.compute() as runtime:
        fields = likelihood_fields(runtime, sample, fit._solution, options, study.predictor.labels)
    sampled = replace(own, rows=replace(own.rows, sampled=True))
    return replace(fit, **fields, _study=replace(study, sample=sampled), _options=options)
