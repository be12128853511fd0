"""The answers that a fitted population gives: their means, their probabilities, and draws."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from rankjax.data.answers.guessing import Guessing
from rankjax.data.answers.ranked import shown_first
from rankjax.data.frames import check_choice
from rankjax.data.grouping import group_matrix
from rankjax.data.observations import Observations
from rankjax.data.occasions import Waves
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.errors import quote, warn
from rankjax.preference.fitting.new_answers import new_answers
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.base import FittedPopulation
from rankjax.preference.results.worths import softmax
from rankjax.runtime.computing import ComputeChoice


@dataclass(frozen=True, eq=False)
class Predictive:
    """The predictive distribution of answers that are independent, given their utilities.

    In the methods, ``kind`` is an item's ``"rank"``, ``"worth"`` or chance of being ``"first"``, or
    a pair's three ``"outcomes"``. ``items`` is rows × the items that each offers, or one list for
    all rows, which then have no attributes. ``known`` is each row's fitted unit, or -1.
    """

    population: FittedPopulation
    choice: ComputeChoice

    @property
    def study(self) -> Study:
        """What the population was fitted to."""
        return self.population.study

    @property
    def guessing(self) -> Guessing:
        """How a careless respondent answers."""
        return Guessing.of(self.study.answers)

    def known(self, data: Observations, posterior: bool | None) -> np.ndarray:
        """Return the unit whose answers inform each row's prediction, or -1."""
        check_choice("posterior", posterior, (None, False, True))
        wanted = self.population.predicts_posterior if posterior is None else posterior
        if not wanted or self.study.respondents is None:
            return np.full(len(data), -1)
        known = self.population.units_of(data)
        if posterior and (known < 0).all():
            warn(
                "No row names a fitted respondent, so posterior=True changes nothing. Build the "
                "fitted data with respondent=, and give the new data that column."
            )
        return known

    def needs_all_items(self, kind: str) -> bool:
        """Whether ``kind`` is defined only where every item is on offer."""
        return False

    def mean(
        self, kind: str, data: Observations, rows: np.ndarray, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Return rows × items or outcomes, averaged over all of the population's nodes."""
        values, size = self.by_class(kind, data, rows, items, known), items.shape[-1]
        guess = self.guessing.outcomes if kind == "outcomes" else self.guessing.expected(kind, size)
        return self.population.over_classes(data.covariates.iloc[rows], known, values, guess)

    def by_class(
        self, kind: str, data: Observations, rows: np.ndarray, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Return rows × classes × items or outcomes."""
        if items.ndim == 1:
            return self.at_covariates(kind, data.covariates.iloc[rows], items, known)
        log_worth = self.population.log_worths_of(data, rows, items)
        if kind == "outcomes":
            return self._with_ties(self.at_log_worths("first", log_worth, items, known))
        return self.at_log_worths(kind, log_worth, items, known)

    def at_covariates(
        self, kind: str, frame: pd.DataFrame, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Return rows × classes × one list of ``items``, which are equal in any attributes."""
        x = self.study.predictor.encoding.encode(frame)
        sets, first = group_matrix(x if (known < 0).all() else np.c_[x, known])
        log_worth = self.population.log_worths(x[first])[:, :, items]
        offered = np.tile(items, (len(first), 1))
        return self.at_log_worths(kind, log_worth, offered, known[first])[sets]

    def at_log_worths(
        self, kind: str, log_worth: np.ndarray, items: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Average within each class, given its mean log worths: rows × classes × items."""

        def at_nodes(drawn: np.ndarray, classes: np.ndarray) -> np.ndarray:
            if kind == "worth":
                return softmax(drawn)
            return self._of_family(kind, drawn, np.tile(classes, len(drawn)))

        with self.choice.compute() as runtime:
            return self.population.within_classes(runtime, at_nodes, log_worth, items, known)

    def score(self, data: Waves) -> pd.Series:
        """Return the log probability of each row's answer, averaged over the nodes."""
        new = new_answers(self.study, cast(Observations, data))  # which refuses all else
        people = self.study.respondents
        frame, known = new.data.covariates[new.kept], np.full(len(new.data), -1)
        known = (known if people is None else people.find(self.study.data, new.data))[new.kept]
        with self.choice.compute() as runtime:
            values = self.population.log_probs(runtime, new, known) * np.reshape(new.parts, (-1, 1))
        with np.errstate(divide="ignore"):
            values += np.log(self.population.class_probs(frame, known))
        scores = new.series(np.logaddexp.reduce(values, axis=1) / new.parts)
        if (never := np.isneginf(scores)).any():
            warn(
                f"The model gives no chance to {never.sum():,} of {len(never):,} answers, such as "
                f"ties of a size that it never saw (the first is row {quote(never.idxmax())}). "
                "They score -inf."
            )
        return scores

    def resampled(
        self, data: Rankings, weights: np.ndarray, size: int | None, seed: int
    ) -> tuple[Rankings, np.random.Generator]:
        """Return the rows that are to get new answers, and the generator for those answers."""
        random, kept = np.random.default_rng(seed), None
        if size is not None:
            check_size(size, len(data._items))
            rows = random.choice(len(weights), size, p=weights / weights.sum())
        elif (weights % 1).any():
            rows = np.flatnonzero(weights)
            kept = weights[rows]
        else:
            check_size(int(weights.sum()), len(data._items))
            rows = np.repeat(np.arange(len(weights)), weights.astype(np.int64))
        return replace(data._take(rows), _weights=kept), random

    def drawn_rankings(self, data: Rankings, random: np.random.Generator) -> np.ndarray:
        """Draw each respondent's node, and then the codes of a whole order of each row's items."""
        study, population = self.study, self.population
        if (codes := population.drawn_rankings(data, random)) is not None:
            return codes
        shown = (data._codes > 0) | (data.unranked != "unseen")
        order = shown_first(shown)
        present = np.take_along_axis(shown, order, axis=1)
        log_worth, classes = population.drawn_log_worths(
            data, np.arange(len(data)), np.where(present, order, -1), random
        )
        utility, extra = log_worth / study.predictor.unit, population.extra(classes)
        with self.choice.compute() as runtime:
            drawn = study.family._draw(runtime, study.answers, utility, extra, present, random)
        if (careless := classes < 0).any():
            drawn[careless] = self.guessing.draw(present[careless], random)
        codes = np.zeros(shown.shape, dtype=np.int16)
        np.put_along_axis(codes, order, drawn, axis=1)
        return codes

    def drawn_outcome_probs(
        self, data: Observations, rows: np.ndarray, sides: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Draw what a respondent's pairs share, and return pairs × outcomes given that."""
        log_worth, classes = self.population.drawn_log_worths(data, rows, sides, random)
        probs = self._with_ties(self._of_family("first", log_worth, classes))
        return np.where(classes[:, None] < 0, self.guessing.outcomes, probs)

    def _of_family(self, kind: str, log_worth: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Ask the family about the items along the last axis, given each such list's class."""
        study, extra = self.study, self.population.extra(classes)
        utility = log_worth.reshape(len(classes), -1) / study.predictor.unit
        with self.choice.compute() as runtime:
            values = study.family._expected(runtime, study.answers, utility, extra, kind)
        return values.reshape(log_worth.shape)

    def _with_ties(self, wins: np.ndarray) -> np.ndarray:
        """Put the chance of a tie between those of the two items, along the last axis."""
        tie = np.maximum(1 - wins.sum(axis=-1), 0) * self.study.answers.has_real_ties
        probs = np.stack([wins[..., 0], tie, wins[..., 1]], axis=-1)
        return probs / probs.sum(axis=-1, keepdims=True)
