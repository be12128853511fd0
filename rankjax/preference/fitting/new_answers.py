"""Lay other answers out for a fitted model, to score them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.answers.base import Answers
from rankjax.data.answers.profiles import PROFILE, new_profiles
from rankjax.data.new_data import fitted_columns
from rankjax.data.observations import Observations
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, quote
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.model import Likelihood
from rankjax.preference.fitting.study import Study
from rankjax.preference.model import Contexts, answer_likelihood
from rankjax.preference.predictors.base import Inputs
from rankjax.runtime.computing import Runtime

_NARROW = {"float64": 30, "float32": 8}  # gaps in log worth that every kernel's quick way can take


class NewAnswers(NamedTuple):
    """Answers with a fit's items, terms and kinds of tie. Weights play no part."""

    data: Observations
    answers: Answers
    inputs: Inputs
    contexts: Contexts

    @property
    def kept(self) -> np.ndarray:
        """Marks the rows that can be scored."""
        return self.answers.sample.rows.kept

    def is_wide(self, runtime: Runtime, study: Study, vectors: np.ndarray) -> bool:
        """Whether any of these parameter ``vectors`` could put an answer's utilities far apart."""
        predictor, (_, _, lead, attributes) = study.predictor, self.contexts
        params = predictor.packing.unpack(vectors)
        gap = max(predictor.largest_gap(vector, self.inputs.x) for vector in vectors)
        if lead is not None:
            gap += predictor.unit * np.abs(lead @ params["lead"].T).max()
        if attributes is not None:
            gap += predictor.unit * np.ptp(attributes[0].values @ params["attribute"].T)
        return bool(gap > _NARROW[runtime.dtype.name])

    def likelihood(self, study: Study, wide: bool = False) -> Likelihood:
        """Return the study's one-class likelihood of these answers."""
        predictor = study.predictor
        study.family._admit(self.answers)
        coding = (
            study.family._as_probability()
            ._code(self.answers, self.contexts.of_answer, predictor.extra)
            .widened(wide or study.wide)
        )
        return answer_likelihood(predictor, self.inputs, self.contexts, coding)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Sum the answers' log probabilities within each kept row."""
        sample = self.answers.sample
        if sample.spread is None:
            return values[sample.groups[self.kept]]
        return (sample.spread @ values)[self.kept]

    @property
    def parts(self) -> np.ndarray | int:
        """How many kept rows share each one's answer, and so its log probability."""
        if not self.answers.sample.joint:
            return 1
        owners = self.data._owners()[0][self.kept]
        return np.bincount(owners)[owners]

    def checked(self, scores: np.ndarray) -> np.ndarray:
        """Refuse the kept rows' log probabilities if a family's formula overflowed."""
        if (lost := ~(scores < np.inf).reshape(len(scores), -1).all(axis=1)).any():
            raise DataError(
                f"The log probability of row {quote(self.data.index[self.kept][lost.argmax()])} is "
                "not a number. Check that row's covariates for a stray code, and write log_prob "
                "with logsumexp, so that it holds for utilities that lie far apart."
            )
        return scores

    def series(self, scores: np.ndarray) -> pd.Series:
        """Put the kept rows' scores under the data's index, with NaN for the others."""
        values = self.answers.sample.rows.spread(scores, np.nan)
        return pd.Series(values, index=self.data.index, name="score")


def new_answers(study: Study, data: Observations) -> NewAnswers:
    """Check and code answers that the study's model is to give probabilities to."""
    predictor, kind = study.predictor, type(study.answers)
    if not isinstance(data, kind.source):
        raise DataError(
            f"new_data must be {kind.source.__name__}, not {type(data).__name__}. Build it as you "
            "built the fitted data."
        )
    data = coded = data._with_items(predictor.items)
    specification = replace(study.specification, strata=None)
    fitted_columns(pd.DataFrame(columns=data._cell_columns()), specification.columns(study.data))
    variables = specification.columns(data)
    rows, profiles = UsedRows.of(data.index).complete(data.covariates, variables), None
    if predictor.attributes is not None:
        coded, rows, profiles = new_profiles(predictor.attributes, data, rows)
        variables.append(PROFILE)
    answers = kind.collect(coded, rows, variables).like(study.answers)
    if answers.has_real_ties and not study.answers.has_real_ties:
        raise DataError(
            f"Row {quote(answers.first_row(answers.tied))} judges some items equal, but no fitted "
            "answer did, so the model gives it no chance. Leave such rows out, or fit some."
        )
    table = answers.table
    lead = predictor.lead_terms(predictor.match.encode(table))
    contexts = Contexts(
        answers.sets.astype(np.int32),
        np.arange(len(table), dtype=np.int32),
        lead if lead.size else None,
        None if profiles is None else (profiles, table[PROFILE].to_numpy()),
    )
    return NewAnswers(data, answers, study.inputs(predictor.encoding.encode(table)), contexts)


def log_probs(runtime: Runtime, study: Study, new: NewAnswers, vectors: np.ndarray) -> np.ndarray:
    """Return kept rows × ``vectors`` of the one-class model's parameters."""
    likelihood = new.likelihood(study, new.is_wide(runtime, study, vectors))
    data = likelihood.corrected(runtime, vectors).placed(runtime)[0]
    values = [runtime.run(row_logliks, each, data, model=likelihood.model) for each in vectors]
    return new.checked(new.by_row(np.column_stack(values)[: len(new.answers.weights)]))
