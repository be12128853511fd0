"""Any family laid out on its data, and its one-class fit."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from rankjax.data.answers.base import Answers
from rankjax.data.answers.paired import PairAnswers
from rankjax.data.answers.pooling import pool
from rankjax.data.answers.profiles import PROFILE, Profiles, attribute_variables, fit_profiles
from rankjax.data.answers.respondents import Respondents, find_respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.far_values import usual_range, without_weightless_strays
from rankjax.data.formula import Covariates, encode
from rankjax.data.frames import as_frame, check_choice
from rankjax.data.grouping import group_matrix
from rankjax.data.observations import Observations
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError
from rankjax.inference.model import Likelihood
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding
from rankjax.preference.families.totals import check_totals
from rankjax.preference.fitting.existence import check_existence, never_compared
from rankjax.preference.fitting.match_terms import match_covariates
from rankjax.preference.fitting.options import Specification
from rankjax.preference.fitting.weights import of_whole_respondents
from rankjax.preference.model import Contexts, answer_likelihood, as_features
from rankjax.preference.predictors.base import Inputs
from rankjax.preference.predictors.general import labelled_function
from rankjax.preference.predictors.item_designs import labelled_linear
from rankjax.preference.predictors.labelled import LabelledPredictor
from rankjax.preference.predictors.rebasing import rebased
from rankjax.preference.priors import Prior, ridge_prior
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import padded

if TYPE_CHECKING:
    from rankjax.survey import Design

_FAR_IN_FLOAT32 = 6
_BUILDERS = {
    "Rankings": "Rankings.from_ranks(frame, items=[...]); for Comparisons, use fit_bradley_terry",
    "Comparisons": "Comparisons.from_frame(frame, first=..., second=..., winner=...); for "
    "Rankings, use fit_pattern or fit_plackett_luce",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Everything that the one-class fit and the mixtures of a family share.

    Attributes:
        title: The family's, as is ``scale_name``; a loaded fit may lack a user's family.
        used: Marks the rows of ``data`` that entered the fit.
        covariates: The formula's distinct rows, in the columns that are fitted.
        likelihood: One row an answer.
        compressed: The same objective in as few rows as possible.
        respondents: None if the data do not say who answered.
        scale: How far each parameter moves to change a log worth by about one.
        unplaced: The items that only the prior says anything about.
        wide: Whether far covariate values may put an answer's utilities far apart.
    """

    specification: Specification
    family: Family
    title: str
    scale_name: str
    data: Observations
    used: np.ndarray
    answers: Answers
    sample: Sample
    covariates: Covariates
    predictor: LabelledPredictor
    contexts: Contexts
    likelihood: Likelihood
    compressed: Likelihood
    respondents: Respondents | None
    scale: np.ndarray
    unplaced: np.ndarray
    wide: bool = False

    @property
    def prior(self) -> Prior | None:
        """The prior of the one-class model's parameters."""
        return ridge_prior(self.specification.ridge, self.predictor.unit)

    def inputs(self, x: np.ndarray) -> Inputs:
        """Return what a model shares whose covariate sets are ``x``."""
        return _inputs(x, self.predictor, self.specification)

    def encode(self, formula: str | None) -> Covariates:
        """Encode another formula, with one set for each of the answers' sets."""
        return _encode(formula, self.answers)


def build_study(
    runtime: Runtime,
    data: Observations,
    family: Family,
    specification: Specification,
    design: "Design | None",
    *,
    by_respondent: bool = False,
    varying: Callable[[LabelledPredictor], np.ndarray] | None = None,
) -> Study:
    """Check, encode and compress the data.

    With ``by_respondent``, the likelihood will be summed within respondents, and sampling
    weights are theirs. ``varying`` marks the parameters that will differ between them.
    """
    kind = _answer_kind(data, family, specification)
    variables, text = specification.columns(data), specification.attribute_formula
    whole, own = _all_rows(runtime, data, [*variables, *attribute_variables(text, data)])
    rows = weighted_rows(runtime, whole.index, whole._weights, design)
    rows = rows.complete(whole._frame, variables)
    rows = without_weightless_strays(rows, whole._frame, variables)
    rows = rows if design is None else rows.averaging_one()  # again, over the rows that are left
    if design is not None and whole._respondent is not None:
        design._check_whole(*whole._owners())
    weighted = by_respondent and (rows.sampled or of_whole_respondents(rows, whole._owners()[0]))
    source = _Source(data, whole, own, kind, variables, weighted)
    try:
        return _laid_out(runtime, source, rows, family, specification, varying)
    except DataError:
        if rows.take(rows.weights).all() or not rows.n_obs:
            raise
    # Rows of weight zero must not be the cause of a refusal.
    return _laid_out(runtime, source, rows.without_weightless(), family, specification, varying)


class _Source(NamedTuple):
    """This process's data, every process's, and its own place among those."""

    data: Observations
    whole: Observations
    own: slice
    kind: type[Answers]
    variables: list[Hashable]
    weighted_respondents: bool


def _laid_out(
    runtime: Runtime,
    source: _Source,
    rows: UsedRows,
    family: Family,
    specification: Specification,
    varying: Callable[[LabelledPredictor], np.ndarray] | None,
) -> Study:
    data, whole, own, kind, variables, weighted = source
    text = specification.attribute_formula
    coded, attributes, profiles = whole, None, None
    if text is not None:
        attributes, coded, rows, profiles = fit_profiles(text, whole, rows)
        variables = [*variables, PROFILE]
    answers = kind.collect(coded, rows, variables)
    notes = family._admit(answers)

    covariates = _encode(specification.formula, answers)
    match = match_covariates(specification, partial(_encode, answers=answers))
    if specification.item_covariates is not None:  # the result keeps its own copy
        table = as_frame(specification.item_covariates, "item_covariates")
        specification = replace(specification, item_covariates=table.copy())
    starts = family._starts(answers)
    has_prior = ridge_prior(specification.ridge, family.unit) is not None
    predictor = _predictor(specification, answers, covariates, family.unit)
    predictor = predictor.with_further(
        match.encoding, specification.order_effect, attributes, starts
    )
    marks = None if varying is None else varying(predictor)
    predictor, covariates, match = rebased(predictor, covariates, match, marks, has_prior)
    contexts = _contexts(answers, predictor, covariates, match, profiles)
    scale, wide = _scale(runtime, answers, predictor, covariates, contexts)
    coding = family._code(answers, contexts.of_answer, predictor.extra).widened(wide)
    notes += coding.notes
    if specification.order_effect:
        cast(PairAnswers, answers).check_both_sides_win()
    unplaced = np.zeros(len(answers.items), dtype=bool)
    if has_prior:
        unplaced = never_compared(predictor, answers, notes)
    else:
        check_existence(predictor, answers, covariates)
    if not coding.kernel.is_normalised:
        notes += check_totals(runtime, family.log_prob, family.takes_ties, answers, predictor.extra)

    parts = specification, family, answers, predictor, covariates, contexts
    likelihood, compressed = likelihoods(*parts, coding)
    respondents = find_respondents(whole, answers, weighted)
    if respondents is not None and respondents.clusters is None and whole is not data:
        cells = respondents.cells[own]
        respondents = Respondents(data.covariates, None, data.index, rows.weights[own], cells)
    return Study(
        specification=specification,
        family=family,
        title=family.title,
        scale_name=family._scale,
        data=data,
        used=answers.sample.rows.kept[own],
        answers=answers,
        sample=replace(
            answers.sample,
            notes=(*notes, *covariates.notes, *match.notes),
            unlinked=family._leaves_unlinked(answers),
        ),
        covariates=covariates,
        predictor=predictor,
        contexts=contexts,
        likelihood=likelihood,
        compressed=compressed,
        respondents=respondents,
        scale=scale,
        unplaced=unplaced,
        wide=wide,
    )


def likelihoods(
    specification: Specification,
    family: Family,
    answers: Answers,
    predictor: LabelledPredictor,
    covariates: Covariates,
    contexts: Contexts,
    coding: Coding,
) -> tuple[Likelihood, Likelihood]:
    """Return a study's ``likelihood`` and ``compressed``."""
    arrays = predictor, _inputs(covariates.matrix, predictor, specification), contexts
    compressed = answer_likelihood(*arrays, family._compress(answers, coding))
    return as_features(answer_likelihood(*arrays, coding)), compressed


def weighted_rows(
    runtime: Runtime, index: pd.Index, own: np.ndarray | None, design: "Design | None"
) -> UsedRows:
    """Weight the rows of a likelihood. A design's weights, but for zeros, average one."""
    if design is not None and runtime.spans_processes:
        raise DataError(
            "A design needs all rows in one process, since its clusters and margins join them. "
            "Fit in one process; device='all' still uses all of its devices."
        )
    rows = UsedRows.of(index, own, design)
    return rows if design is None else rows.averaging_one()


def _predictor(
    specification: Specification, answers: Answers, covariates: Covariates, unit: float
) -> LabelledPredictor:
    if specification.predictor is not None:
        return labelled_function(specification.predictor, answers.items, covariates.encoding, unit)
    return labelled_linear(
        answers.items,
        covariates.encoding,
        unit=unit,
        reference=specification.reference,
        item_covariates=specification.item_covariates,
        item_formula=specification.item_formula,
    )


def _inputs(x: np.ndarray, predictor: LabelledPredictor, specification: Specification) -> Inputs:
    prior = ridge_prior(specification.ridge, predictor.unit)
    # A predictor need not be finite at a row of zeros, and its NaN would reach the gradient.
    return Inputs(padded(x, "edge", least=1), predictor.function, prior)


def _answer_kind(data: Observations, family: Family, specification: Specification) -> type[Answers]:
    kind = next((each for each in family._takes if isinstance(data, each.source)), None)
    if kind is None:
        names = [each.source.__name__ for each in family._takes]
        raise DataError(
            f"This model needs {' or '.join(names)}, not {type(data).__name__}. Build them with "
            f"{_BUILDERS[names[0]]}."
        )
    check_choice("order_effect", specification.order_effect, (False, True))
    if not kind.has_sides and (
        specification.order_effect or specification.match_formula is not None
    ):
        raise DataError("order_effect and match_formula apply only to comparisons. Omit them.")
    return kind


def _all_rows(
    runtime: Runtime, data: Observations, variables: list[Hashable]
) -> tuple[Observations, slice]:
    """Return every process's rows, and which of them are this one's."""
    if not runtime.spans_processes:
        return data, slice(None)
    labels = [name for name in data._row_labels or [data._respondent] if name is not None]
    names = dict.fromkeys([*variables, *labels, data._occasion])
    parts = runtime.gather(replace(data, covariates=data.covariates.filter(list(names))))
    before = sum(map(len, parts[: runtime.process]))
    return pool(parts), slice(before, before + len(data))


def _encode(formula: str | None, answers: Answers, intercept: bool = True) -> Covariates:
    weights = np.bincount(answers.sets, answers.weights) if formula else None
    return encode(
        formula,
        answers.table,
        weights=weights,
        repeats=answers.repeats,
        sampled=answers.sample.rows.sampled,
        intercept=intercept,
    )


def _contexts(
    answers: Answers,
    predictor: LabelledPredictor,
    covariates: Covariates,
    match: Covariates,
    profiles: Profiles | None,
) -> Contexts:
    own = [] if profiles is None else [answers.table[PROFILE].to_numpy()]
    of_set, first = group_matrix(np.column_stack([covariates.sets, match.sets, *own]))
    lead = predictor.lead_terms(match.matrix)[match.sets[first]]
    sets = covariates.sets[first].astype(np.int32)
    attributes = None if profiles is None else (profiles, own[0][first])
    return Contexts(
        of_set.astype(np.int32)[answers.sets], sets, lead if lead.size else None, attributes
    )


def _scale(
    runtime: Runtime,
    answers: Answers,
    predictor: LabelledPredictor,
    covariates: Covariates,
    contexts: Contexts,
) -> tuple[np.ndarray, bool]:
    """Return the study's ``scale``, which far values do not shrink, and whether it is ``wide``."""
    by_context = np.bincount(contexts.of_answer, answers.weights, len(contexts.sets))
    terms: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    terms["coefficients"] = covariates.matrix, np.bincount(contexts.sets, by_context)
    if contexts.lead is not None:
        terms["lead"] = contexts.lead, by_context
    if contexts.attributes is not None:
        values = contexts.attributes[0].values
        terms["attribute"] = values, np.ones(len(values))
    largest, wide = {}, False
    for name, (matrix, weights) in terms.items():
        ends = matrix.min(axis=0), matrix.max(axis=0)
        bounds = usual_range(matrix, weights)
        largest[name] = np.abs(np.clip(ends, *bounds)).max(axis=0)
        if runtime.dtype != np.float64:
            bounds = usual_range(matrix, weights, _FAR_IN_FLOAT32)
        wide |= bool((np.clip(ends, *bounds) != ends).any())
    return predictor.scale(largest), wide
