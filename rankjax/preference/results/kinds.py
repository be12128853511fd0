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
from rankjax.preference.results.rankings import RankingFit


class ResultKinds(NamedTuple):
    """The class of a fit without latent classes, and of one with them."""

    single: type[PreferenceFit]
    mixture: type[PreferenceFit]


_KINDS: dict[type[Answers], ResultKinds] = {
    RankedAnswers: ResultKinds(RankingFit, RankingMixture),
    PairAnswers: ResultKinds(PairFit, PairMixture),
    PairPatterns: ResultKinds(linked.PairPatternFit, linked.PairPatternMixture),
    LinkedRankings: ResultKinds(linked.RankingPatternFit, linked.RankingPatternMixture),
}


def result_kinds(answers: Answers) -> ResultKinds:
    """Return the result classes for these answers."""
    return _KINDS[type(answers)]
