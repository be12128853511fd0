"""The results of fits of whole patterns, to comparisons and to rankings."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from rankjax.data.frames import Table
from rankjax.data.occasions import INCOMPLETE
from rankjax.errors import DataError
from rankjax.inference.report import format_pvalue
from rankjax.inference.wald import WaldTest
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.preference.results.occasions import Occasions, change_table, change_test
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.preference import PreferenceFit
from rankjax.preference.results.rankings import RankingFit
from rankjax.preference.results.whole_patterns import PatternPredictive, pattern_terms
from rankjax.recipes import recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairPatternFit(PairFit):
    """A model of patterns of paired comparisons, on one occasion or several. It reports λ.

    Beside the items' parameters, ``params`` may hold ``"tie"``, ``"dependence"``,
    ``"carry_over"``, ``"missing"`` and ``"missing_answer"``. ``predict`` gives each pair's chances
    over all that the other pairs may be, and takes the row's covariates to hold on every occasion.
    ``simulate`` draws whole patterns, and keeps each respondent's gaps.
    """

    _PREDICTIVE = PatternPredictive

    @recorded
    def test_change(self) -> WaldTest:
        """Test that the worths are the same on all occasions, at any values of the covariates."""
        return change_test(self)

    def changes(self, newdata: Table = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each item's ``change`` since the occasion before; see ``RankingPatternFit``."""
        return change_table(self, newdata, level)

    def _fit_facts(self) -> dict[str, str]:
        return _with_pattern_facts(self, super()._fit_facts())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingPatternFit(RankingFit):
    """A model of ratings with dependence, or of rankings or ratings on several occasions.

    It reports λ, and ``params`` may hold the further terms of a ``PairPatternFit``. Ranks and first
    places are those among all the items. With occasions, ``size`` and whole weights in ``simulate``
    count respondents, each with all their rows.
    """

    _PREDICTIVE = PatternPredictive

    @recorded
    def test_change(self) -> WaldTest:
        """Test that the worths are the same on all occasions, at any values of the covariates."""
        return change_test(self)

    def changes(self, newdata: Table = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each item's ``change`` in centred log worth since the occasion before.

        It comes with ``se``, ``lower`` and ``upper``, and does not depend on the reference item.
        """
        return change_table(self, newdata, level)

    def _fit_facts(self) -> dict[str, str]:
        return _with_pattern_facts(self, super()._fit_facts())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairPatternMixture(PairMixture, PairPatternFit):
    """Latent classes of patterns of paired comparisons."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingPatternMixture(RankingMixture, RankingPatternFit):
    """Latent classes of ratings with dependence, or of repeated rankings or ratings."""


def _with_pattern_facts(fit: PreferenceFit, facts: dict[str, str]) -> dict[str, str]:
    terms, occasions, tests = pattern_terms(fit._study), Occasions.in_study(fit._study), {}
    if terms.occasions > 1:
        facts = {"Occasions": ", ".join(map(str, occasions.labels)), **facts}
        if occasions.in_formula:
            tests["Test of change"] = partial(change_test, fit)
    if INCOMPLETE in occasions.encoding.terms:
        tests["Test of those with gaps"] = partial(fit.test, INCOMPLETE)
    for name, test in tests.items():
        try:
            found = test()
        except DataError:  # too few clusters for a joint test; asking for it says so
            continue
        pvalue = format_pvalue(found.pvalue)
        facts[name] = f"Wald {found.statistic:,.2f} on {found.df} df, p-value {pvalue}"
    if terms.skipping is not None:
        facts["Missing pairs"] = "modelled too; one that no term covers has even odds"
        facts.pop("Deviance", None)  # its saturated table leaves out the chance of the gaps
    return facts
