"""The pattern model written in pairs, with dependence, missing pairs and repeated occasions."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rankjax.data.answers.linked import LinkedAnswers, LinkedRankings, PairPatterns
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.data.frames import check_choice, unknown_name
from rankjax.errors import DataError, listing
from rankjax.inference.model import Parameters
from rankjax.kernels.paired_pattern import as_matrix, pairs
from rankjax.preference.families import paired_coding
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Coding
from rankjax.preference.families.paired_draws import PatternSampler
from rankjax.preference.families.paired_terms import (
    PatternTerms,
    Skipping,
    pair_names,
    triple_names,
)
from rankjax.preference.families.sampling import Sampler

TERMS = (False, True, "each", "common")
MISSING = ("ignorable", "common", "item", "pair", "item_answer", "pair_answer")

MAX_PATTERN_TERMS = 1_400
"""The most parameters for dependence, or for carry-over."""


@dataclass(frozen=True)
class PairedPattern(Family):
    """The family of ``fit_paired_pattern`` and ``fit_repeated``, which explain its options.

    Pass it as ``model=`` to ``fit_mixture`` and its relatives. It reads comparisons, ratings and
    rankings, and takes occasions from data that ``link_occasions`` made.

    Example:
        >>> import rankjax as rj
        >>> model = rj.PairedPattern(dependence="common")
    """

    dependence: bool | str = True
    carry_over: bool | str = False
    missing: str = "ignorable"
    missing_terms: Iterable[Hashable] | None = None
    _likelihood: str = "auto"  # "exact", "pseudo", or "probability": exact, for another purpose

    unit = 2
    _takes = (PairPatterns, LinkedRankings)
    _scale = "λ, half the log worth"

    def __post_init__(self) -> None:
        check_choice("dependence", self.dependence, TERMS)
        check_choice("carry_over", self.carry_over, TERMS)
        check_choice("missing", self.missing, MISSING)
        if (named := self.missing_terms) is None:
            return
        if self.missing in ("ignorable", "common"):
            raise DataError(
                "missing_terms needs terms by item or by pair. Choose them in missing=."
            )
        named = [named] if isinstance(named, str) or not isinstance(named, Iterable) else named
        kept = tuple(tuple(name) if isinstance(name, list) else name for name in named)
        object.__setattr__(self, "missing_terms", kept)

    @property
    def title(self) -> str:
        # A model of the gaps too has another outcome, so that no test may compare the two.
        return "Bradley–Terry pattern model" + " of answers and gaps" * self._models_gaps

    def _using(self, likelihood: str) -> Self:
        check_choice("likelihood", likelihood, ("auto", "exact", "pseudo"))
        return replace(self, _likelihood=likelihood)

    def _as_probability(self) -> Self:
        return replace(self, _likelihood="probability")

    @property
    def _models_gaps(self) -> bool:
        return self.missing != "ignorable"

    def _leaves_unlinked(self, answers: LinkedAnswers) -> bool:
        terms = self._terms(answers)
        pairs = terms.pairs > 1 and not (terms.ordered or terms.dependent)
        return pairs or (terms.occasions > 1 and not terms.carried)

    def _sums_blanks(self, answers: RankedAnswers) -> bool:
        return True

    def _check(self, answers: LinkedAnswers) -> list[str]:
        ordered = isinstance(answers, LinkedRankings)
        if self.carry_over and len(answers.occasions) == 1:
            raise DataError(
                "carry_over needs several occasions. Use fit_repeated or link_occasions."
            )
        if self.dependence and len(answers.items) < 3:
            raise DataError("Two items make one pair, which has no other. Pass dependence=False.")
        if self.dependence and ordered and not answers.has_real_ties:
            raise DataError(
                "In a ranking without ties, transitivity fixes how the pairs of any three items "
                "agree, so dependence is for ratings and comparisons. Pass dependence=False."
            )
        if self._models_gaps and (ordered or len(answers.occasions) > 1):
            raise DataError(
                f"missing={self.missing!r} models the gaps in paired comparisons on one occasion. "
                "Use missing='shift' to test whether those who leave gaps prefer differently."
            )
        if self._models_gaps and not answers.gaps.any():
            raise DataError("No pair is missing, so there are no gaps to model. Omit missing=.")
        return []

    def _advice(self, names: set[str]) -> str:
        if names & {"missing", "missing_answer"}:
            return "Name fewer items or pairs in missing_terms=, or choose a simpler missing=."
        for name in sorted(names & {"dependence", "carry_over"}):
            simpler = False if getattr(self, name) == "common" else "common"
            event = "decides some pair two ways" if name == "carry_over" else "gives some cycle"
            return f"This happens where nobody {event}. Pass {name}={simpler!r}."
        return ""

    def _starts(self, answers: LinkedAnswers) -> dict[str, Any]:
        terms, items, when = self._terms(answers), answers.items, answers.occasions
        starts: dict[str, Any] = {}
        if terms.ties:
            starts["tie"] = 0.0 if len(when) == 1 else dict.fromkeys(when, 0.0)
        linking = [
            ("dependence", self.dependence, when, terms.triples, triple_names),
            ("carry_over", self.carry_over, when[1:], terms.pairs, pair_names),
        ]
        for name, option, times, count, names in linking:
            if option == "common":
                starts[name] = 0.0
            elif option and count * len(times) > MAX_PATTERN_TERMS:
                raise DataError(
                    f"{name}=True asks for {count * len(times):,} parameters, past the limit of "
                    f"{MAX_PATTERN_TERMS:,}. Pass {name}='common'."
                )
            elif option:
                labels = names(items)
                labels = (
                    labels if len(times) == 1 else [f"{x} ({t})" for t in times for x in labels]
                )
                starts[name] = _zeros(labels)
        if terms.skipping is not None:
            by, *chosen = terms.skipping
            labels = {"common": ["all pairs"], "item": list(items), "pair": pair_names(items)}[by]
            for name, own in zip(("missing", "missing_answer"), chosen, strict=True):
                starts |= {name: _zeros([labels[at] for at in own])} if own else {}
        return starts

    def _code(self, answers: LinkedAnswers, contexts: np.ndarray, extra: Parameters) -> Coding:
        # Covariates are not known here, but they grow with the contexts.
        times = len(answers.occasions)
        columns = times * max(1, answers.table.shape[1] + (times == 1))
        size = columns * len(answers.items) + sum(np.size(each) for each in extra.values())
        return paired_coding.code(answers, self._terms(answers), contexts, size, self._likelihood)

    def _sampler(self, answers: LinkedAnswers, coding: Coding) -> Sampler:
        if coding.kernel.kind != "exact":
            return Sampler(coding.kernel)
        return PatternSampler(coding.kernel, self._terms(answers))

    def _terms(self, answers: LinkedAnswers) -> PatternTerms:
        ordered, items = isinstance(answers, LinkedRankings), len(answers.items)
        return PatternTerms(
            items=items,
            occasions=len(answers.occasions),
            ordered=ordered,
            ties=answers.has_real_ties,
            levels=answers.levels(items) if ordered else None,
            dependent=bool(self.dependence),
            carried=bool(self.carry_over),
            skipping=None if self.missing == "ignorable" else self._skipping(answers),
        )

    def _skipping(self, answers: LinkedAnswers) -> Skipping:
        by, _, answered = self.missing.partition("_")
        if by == "common":
            return Skipping(by, (0,), ())
        items, gaps = answers.items, answers.gaps
        names: list[Any] = pair_names(items) if by == "pair" else list(items)
        seen = gaps if by == "pair" else as_matrix(gaps).any(axis=1)
        chosen = np.flatnonzero(seen).tolist()
        if self.missing_terms is not None:
            places = {name: at for at, name in enumerate(names)}
            for at, sides in enumerate(
                zip(*pairs(len(items)), strict=True) if by == "pair" else ()
            ):
                own = items[sides[0]], items[sides[1]]
                places[own] = places[own[::-1]] = at
            for name in self.missing_terms:
                if name not in places:
                    raise unknown_name(name, names, by)
            chosen = sorted({places[name] for name in self.missing_terms})
            if never := [names[at] for at in chosen if not seen[at]]:
                raise DataError(
                    f"Nobody leaves a gap at {listing(never)}, so a term for that has no finite "
                    "estimate. Leave it out of missing_terms."
                )
        if answered and by == "pair" and not self.dependence:
            raise DataError(
                "Only the dependence between pairs says anything about an untold answer, so "
                "missing='pair_answer' needs it. Pass dependence=True or 'common'."
            )
        # Only differences between items' terms for the answer matter, as between their λ.
        free = chosen[:-1] if by == "item" and len(chosen) == len(items) else chosen
        return Skipping(by, tuple(chosen), tuple(free) if answered else ())


def _zeros(labels: list[Any]) -> dict[Any, float]:
    starts = dict.fromkeys(labels, 0.0)
    if len(starts) < len(labels):
        raise DataError("The items' names give two pairs the same label. Rename the items.")
    return starts
