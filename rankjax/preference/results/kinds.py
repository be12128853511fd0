"""Which results each kind of answers gets."""

from typing import NamedTuple

from rankjax.data.answers.base import Answers
from rankjax.data.answers.linked import LinkedRankings, PairPatterns
from rankjax.data.answers.paired import PairAnswers
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.preference.results import linked
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.preference import PreferenceFit
from rankjax.preference.results.random_effects import PairRandomEffects, RankingRandomEffects
from rankjax.preference.results.rankings import RankingFit


class ResultKinds(NamedTuple):
    """The class of a pooled fit, of one with latent classes, and of one with random effects."""

    single: type[PreferenceFit]
    mixture: type[PreferenceFit]
    random_effects: type[PreferenceFit] | None = None


_KINDS: dict[type[Answers], ResultKinds] = {
    RankedAnswers: ResultKinds(RankingFit, RankingMixture, RankingRandomEffects),
    PairAnswers: ResultKinds(PairFit, PairMixture, PairRandomEffects),
    PairPatterns: ResultKinds(linked.PairPatternFit, linked.PairPatternMixture),
    LinkedRankings: ResultKinds(linked.RankingPatternFit, linked.RankingPatternMixture),
}


def result_kinds(answers: Answers) -> ResultKinds:
    """Return the result classes for these answers."""
    return _KINDS[type(answers)]
