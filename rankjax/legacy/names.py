"""What stands behind each name of a module that is gone."""

import importlib
from functools import cache
from types import ModuleType
from typing import Any

MOVED = {
    "gsk._model.Model": "gsk.model.ProfileModel",
    "gsk._profiles.Profiles": "gsk.profiles.Profiles",
    "gsk._state.State": "gsk.factored.FactoredFit",
    "inference.fitted.LikelihoodFit": "inference.likelihood_fit.LikelihoodFit",
    "inference.optimum.Optimum": "inference.optimisers.Optimum",
    "inference.runtime.ComputeChoice": "runtime.computing.ComputeChoice",
    "inference.support.DomainSupport": "inference.degrees_of_freedom.DomainDegrees",
    "inference.support.LeverageSupport": "inference.degrees_of_freedom.LeverageDegrees",
    "inference.tracing._lost_function": "runtime.tracing._lost_function",
    "inference.tracing._restored": "runtime.tracing._restored",
    "preference.results.class_path.ClassPath": "preference.results.path.ClassPath",
    "preference.results.custom_fit.CustomFit": "preference.results.custom.CustomFit",
    "preference.results.custom_fit.CustomMixture": "preference.results.custom.CustomMixture",
    "preference.results.mixture_fit.PairMixture": "preference.results.mixtures.PairMixture",
    "preference.results.mixture_fit.RankingMixture": "preference.results.mixtures.RankingMixture",
    "preference.results.pair_fit.PairFit": "preference.results.pairs.PairFit",
    "preference.results.ranking_fit.RankingFit": "preference.results.rankings.RankingFit",
    "preference.fitting.posteriors.Posteriors": (
        "preference.populations.normal.posteriors.Posteriors"
    ),
    "preference.structures.cells.CellModel": "preference.populations.cell_table.CellModel",
    "preference.structures.cells.TableColumns": "legacy.predictors.TableArrays",
    "preference.structures.cells.TableRows": "preference.populations.cell_table.TableRows",
    "preference.structures.grouped.Grouped": "inference.grouped.Grouped",
    "preference.structures.linear.Contexts": "preference.model.Contexts",
    "preference.structures.linear.FeatureModel": "preference.model.FeatureModel",
    "preference.structures.linear.LinearModel": "preference.model.AnswerModel",
    "preference.structures.predictor.Predictor": "preference.predictors.linear.LabelledLinear",
    "preference.structures.spread.Spread": (
        "preference.populations.normal.covariance.EffectCovariance"
    ),
    "preference.structures.tastes.Tastes": "preference.populations.normal.effects.NormalEffects",
    "preference.structures.utilities.Linear": "legacy.predictors.LinearArrays",
    "preference.structures.utilities.Sites": "preference.predictors.base.Sites",
    "rank_tests._extremes.ExtremeRankSums": "rank_tests.extremes.ExtremeRankSums",
    "rank_tests._friedman.FriedmanTest": "rank_tests.overall.FriedmanTest",
    "rank_tests._ranges.MultipleRange": "rank_tests.ranges.MultipleRange",
    "scaling._aldrich_mckelvey.AldrichMcKelvey": "scaling.perceptions.AldrichMcKelvey",
    "scaling._answers.Answers": "scaling.answers.ScaleAnswers",
    "scaling._basic_space.BasicSpace": "scaling.issue_space.BasicSpace",
    "scaling._components.PrincipalComponents": "scaling.components.PrincipalComponents",
    "scaling._control.ControlFile": "scaling.control.ControlFile",
    "scaling._eckart_young.EckartYoung": "scaling.low_rank.EckartYoung",
    "scaling._problem.Problem": "scaling.space_setup.SpaceSetup",
    "scaling._problem.Settings": "scaling.space_setup.SweepRule",
    "scaling._programs.Decomposition": "scaling.programs.Decomposition",
    "scaling._replicates.ScalingBootstrap": "scaling.replicates.ScalingBootstrap",
    "scaling._selection.DimsSelection": "scaling.selection.DimsSelection",
    "scaling._solutions.Solution": "scaling.factors.Factors",
    "scaling._solutions.Solutions": "scaling.factors.NestedFactors",
    "scaling._transpose.TransposedSpace": "scaling.transpose.TransposedSpace",
    "scaling.scoring._dimensions.ScoringDimensions": "scaling.scoring.dimensions.ScoringDimensions",
    "scaling.scoring._problem.Canonical": "scaling.scoring.whitened.Canonical",
    "scaling.scoring._result.OptimalScoring": "scaling.scoring.result.OptimalScoring",
    "scaling.scoring._sample.Sample": "scaling.scoring.outcome_rows.OutcomeRows",
}

# The inside of a likelihood fit has no heirs. It is read as it was, and laid out anew.
_RECORDS = {
    "inference.likelihood": ("Problem",),
    "inference.mixture": ("Layout", "Mixture"),
    "inference.solution": ("Solution",),
    "preference.answers": ("Answers",),
    "preference.follow_up": ("_Multinomial",),
    "preference.models": (),
    "preference.models.cells": ("CellModel",),
    "preference.models.custom": ("_restored",),
    "preference.models.grouped": ("Grouped",),
    "preference.models.luce": ("ChoiceModel", "LuceModel"),
    "preference.models.pairs": ("PairModel",),
    "preference.models.pattern": ("PatternModel",),
    "preference.predictor": ("Predictor",),
    "preference.sample": ("Members", "Sample"),
    "preference.structures": (),
    "preference.study": ("Specification", "Study"),
    "scaling._aldrich_mckelvey": ("_refit",),
    "scaling._problem": ("refit",),
    "scaling._replicates": ("_default_covariance",),
}
_TUPLES = {
    "inference.likelihood": ("Data",),
    "inference.mixture": ("_Shared",),
    "inference.solution": ("Clusters",),
    "preference.follow_up": ("_Rows",),
    "preference.models.cells": ("Rows", "Shared"),
    "preference.models.linear": ("Linear",),
    "preference.models.luce": ("Choices", "Rows"),
    "preference.models.pairs": ("Rows",),
    "preference.models.pattern": ("Rows", "Sites"),
}

MODULES = {*_RECORDS, *_TUPLES, *(name.rpartition(".")[0] for name in MOVED)}


class Record:
    """Takes the attributes of a pickled object, or the arguments of a pickled call."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def hessian_cov(self) -> None:
        """Stands for the methods that a fit held in place of its covariance."""

    sandwich_cov = hessian_cov


class Row(tuple[Any, ...]):
    """Takes the values of a pickled named tuple."""

    def __new__(cls, *values: Any) -> "Row":
        return super().__new__(cls, values)


def fill(module: ModuleType) -> None:
    """Give an empty module the names that pickles look for in it."""
    inside = module.__name__.removeprefix("rankjax.")

    @cache
    def find(name: str) -> type:
        if heir := MOVED.get(f"{inside}.{name}"):
            home, _, new_name = heir.rpartition(".")
            return getattr(importlib.import_module(f"rankjax.{home}"), new_name)
        if name in _TUPLES.get(inside, ()):
            return Row
        if name in _RECORDS.get(inside, ()):
            return type(name, (Record,), {})
        raise AttributeError(f"{module.__name__} is gone, and {name!r} was never in its pickles.")

    vars(module)["__getattr__"] = find
