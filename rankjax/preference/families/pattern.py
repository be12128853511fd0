"""The Bradley–Terry pattern family: complete, top-k, subset and tied rankings."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jax import Array

from rankjax.data.answers.ranked import RankedAnswers, all_orders
from rankjax.data.frames import check_choice
from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import rank_bounds
from rankjax.errors import warn
from rankjax.inference.model import Parameters
from rankjax.kernels import pattern, tied_pattern
from rankjax.preference.families import by_search, pattern_blanks, pattern_coding, pattern_draws
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding, Patterns
from rankjax.preference.families.pattern_kernels import net_scores, tied_pairs
from rankjax.preference.families.sampling import Tasks, as_orders
from rankjax.runtime.computing import Runtime

LIKELIHOODS = ("auto", "exact", "swap", "approximate")

_TABLED_ITEMS = 12  # for a draw inside a program, where each answer has a table of its own


@dataclass(frozen=True)
class Pattern(Family):
    """A ranking's probability is proportional to ``exp(Σ λ_j s_j)``, with s the net scores."""

    _likelihood: str = "auto"  # one of LIKELIHOODS, or "probability": exact, or else approximate

    title = "Bradley–Terry pattern model"
    unit = 2
    _takes = (RankedAnswers,)
    _scale = "λ, half the log worth"

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        if "tie" in extra:
            return tied_pattern.log_prob(utility, extra["tie"], ranks)
        return pattern.log_prob(utility, ranks)

    def _using(self, likelihood: str) -> Self:
        check_choice("likelihood", likelihood, LIKELIHOODS)
        return replace(self, _likelihood=likelihood)

    def _as_probability(self) -> Self:
        flexible = self._likelihood in ("auto", "swap")
        return replace(self, _likelihood="probability") if flexible else self

    def _sums_blanks(self, answers: RankedAnswers) -> bool:
        return True

    def _check(self, answers: RankedAnswers) -> list[str]:
        if answers.ties == "equal" and not answers.has_real_ties:
            return [warn("No answer ties two items, so there is no tie parameter.")]
        return []

    def _starts(self, answers: RankedAnswers) -> dict[str, float]:
        return {"tie": 0.0} if answers.has_real_ties else {}

    def _code(self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        layout = pattern_blanks if answers.summed_out else pattern_coding
        return layout.code(answers, contexts, self._likelihood)

    def _code_for_units(
        self, answers: RankedAnswers, contexts: np.ndarray, extra: Parameters
    ) -> Coding:
        coding = self._code(answers, contexts, extra)
        if coding.items is not None or answers.summed_out or answers.orders().items is None:
            return coding
        # One table over all the items pays only while answers share it.
        own = pattern_coding.code(answers, np.arange(len(contexts), dtype=np.int32), "exact")
        return replace(own, contexts=contexts[own.contexts])

    def _compress(self, answers: RankedAnswers, coding: Coding) -> Coding:
        if coding.kernel.kind != "exact" or answers.summed_out:
            return coding
        fields = {name: part for name, part in coding.rows._asdict().items() if part is not None}
        fields.pop("members", None)  # the slots stand for them
        averaged = tuple(name for name in ("scores", "tied_pairs") if name in fields)
        keys = np.column_stack([part for name, part in fields.items() if name not in averaged])
        return coding.merged(*group_matrix(keys), averaged)

    @property
    def _has_patterns(self) -> bool:
        return True

    def _patterns(self, answers: RankedAnswers) -> Patterns:
        items = len(answers.items)
        codes = all_orders(items, answers.levels(items))
        top, bottom = rank_bounds(codes, None)
        counts = {"tie": (bottom - top).sum(axis=1) / 2} if answers.has_real_ties else {}
        return Patterns(codes, (items + 1.0 - top - bottom).T.copy(), counts)

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        items = utility.shape[1]
        pattern_coding.check_items(items, "Name a subset with items=.")
        tie = extra.get("tie", np.zeros(len(utility)))
        return pattern_draws.expected(runtime, utility, tie, answers.levels(items), kind)

    def _draw(
        self,
        runtime: Runtime,
        answers: Any,
        utility: np.ndarray,
        extra: Parameters,
        shown: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        items = utility.shape[1]
        pattern_coding.check_items(items, "Simulate the fitted rows, without newdata.")
        tie = extra.get("tie", np.zeros(len(utility)))
        return pattern_draws.draw(runtime, utility, tie, answers.levels(items), shown, random)

    def _sample(
        self, key: Array, utility: Array, shown: Array, extra: Parameters, tasks: Tasks
    ) -> Array:
        if tasks.levels is None and len(utility) <= _TABLED_ITEMS:
            return pattern_draws.sample(key, utility, shown)
        return by_search.sample(key, _log_weight, utility, shown, extra, tasks)


def _log_weight(lam: Array, ranks: Array, extra: Parameters) -> Array:
    orders = as_orders(ranks[None], None)
    return net_scores(*orders[1:3])[0] @ lam + extra.get("tie", 0) * tied_pairs(*orders[1:])[0]
