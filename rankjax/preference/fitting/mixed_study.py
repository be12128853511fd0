"""Make a study the component of a mixture."""

from dataclasses import replace

import numpy as np

from rankjax.data.answers.respondents import Respondents
from rankjax.data.formula import Covariates, encode, formula_variables
from rankjax.data.frames import as_names, unknown_name
from rankjax.errors import DataError, Message
from rankjax.inference.grouped import grouped
from rankjax.inference.model import Likelihood
from rankjax.preference.fitting.classes import Component
from rankjax.preference.fitting.options import Varying
from rankjax.preference.fitting.standard_errors import study_blame
from rankjax.preference.fitting.study import Study
from rankjax.preference.predictors.labelled import LabelledPredictor

_MOST_ATTRIBUTE_COLUMNS = 32  # more than this come from a design, which deals them out at random


def respondent_component(study: Study, varying: np.ndarray) -> Component:
    """Return the one-class model with a row a respondent, but for any membership formula."""
    predictor, respondents = study.predictor, study.respondents
    if respondents is None:
        raise DataError(
            "Classes are classes of respondents, and these comparisons name none. Pass "
            + Message("respondent= when you build the Comparisons.", "--respondent.")
        )
    likelihood = respondent_likelihood(study)
    return Component(
        likelihood=likelihood,
        sample=respondents.as_units(study.sample),
        labels=predictor.labels,
        terms=predictor.terms,
        varying=varying,
        scale=study.scale,
        counts=likelihood.weights,
        respondents=respondents,
        membership=None,
        name_level="item",
        blocks=predictor.blocks(),
        blame=study_blame(study),
    )


def respondent_likelihood(study: Study) -> Likelihood:
    """Return the likelihood with one row a respondent."""
    clusters = study.respondents.clusters if study.respondents else None
    return study.likelihood if clusters is None else grouped(study.likelihood, clusters)


def saturated_by_respondent(study: Study) -> float:
    """People who differ can fit better than the pooled table, so each respondent gets a table."""
    answers, clusters = study.answers, study.respondents.clusters if study.respondents else None
    if clusters is None:
        return answers.saturated(slice(None), answers.weights)
    links = clusters.counts.tocoo()
    return answers.saturated(links.col, links.data * clusters.weights[links.row], links.row)


def circumstances(study: Study, respondents: Respondents) -> np.ndarray:
    """Return units × all that makes some easier to classify: covariates, and how much they tell."""
    answers, contexts = study.answers, study.contexts
    columns = [study.covariates.matrix[contexts.sets[contexts.of_answer]]]
    terms = study.predictor.attributes
    if terms is not None and len(terms.kept) * len(answers.items) <= _MOST_ATTRIBUTE_COLUMNS:
        values = contexts.sites(contexts.of_answer, None).attributes
        columns.append(values.reshape(len(values), -1))
    told = np.ones(len(answers.weights))
    if answers.one_a_row:
        orders = answers.pieces.orders()
        told = answers.over_pieces(np.count_nonzero((orders.first > 0) & ~orders.unordered, axis=1))
    if (clusters := respondents.clusters) is None:
        return np.column_stack([*columns, told])
    counts = clusters.counts
    means = counts @ np.column_stack(columns) / np.maximum(counts.sum(axis=1), 1e-300)[:, None]
    return np.c_[means, counts @ told].round(10)


def encode_membership(study: Study) -> Covariates | None:
    """Encode the membership formula, with one set for each row of the component."""
    formula, respondents = study.specification.membership, study.respondents
    if formula is None or respondents is None:
        return None
    if respondents.clusters is None:
        encoded = study.encode(formula).rebased()
        return replace(encoded, sets=encoded.sets[study.answers.sets])
    table = respondents.table(formula_variables(formula, respondents.frame))
    table, weights = table[respondents.cells >= 0], respondents.clusters.weights
    return encode(formula, table, weights=weights, sampled=study.sample.rows.sampled).rebased()


def varying_marks(predictor: LabelledPredictor, varying: Varying) -> np.ndarray:
    """Mark the parameters that differ between classes: by default the intercepts, or else all."""
    terms = predictor.terms
    if "Intercept" not in predictor.encoding.terms:
        raise DataError("Classes shift the intercept, so the formula needs one. Remove its '0 +'.")
    names = list(terms) if varying is True else [] if varying is False else as_names(varying)
    for at, (name, _) in enumerate(predictor.extras, predictor.count):
        terms.setdefault(name, []).append(at)
    if len(names) == 1 and names[0] not in terms and isinstance(names[0], str):
        names = [name.strip() for name in names[0].split("+")]
    marks = np.zeros(predictor.size, dtype=bool)
    usual = ["Intercept"] if "Intercept" in terms else [] if names else list(predictor.own_terms())
    for name in [*usual, *names]:
        name = name if name in terms or f"attribute:{name}" not in terms else f"attribute:{name}"
        if name not in terms:
            raise unknown_name(name, terms, "term")
        marks[terms[name]] = True
    return marks
