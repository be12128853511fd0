"""The classes that a saved file may hold, under names that never change.

Files know a class by its kind alone, so it may move or be renamed. A new field needs a default.
"""

import dataclasses
import importlib
from typing import Any

KINDS = {
    "pair answers": "data.answers.paired.PairAnswers",
    "ranked answers": "data.answers.ranked.RankedAnswers",
    "respondents": "data.answers.respondents.Respondents",
    "clusters": "data.answers.sample.Clusters",
    "sample": "data.answers.sample.Sample",
    "attributes": "data.attributes.Attributes",
    "attribute terms": "data.answers.profiles.AttributeTerms",
    "attribute profiles": "data.answers.profiles.Profiles",
    "comparisons": "data.comparisons.Comparisons",
    "formula factor": "data.formula.encoding.FormulaFactor",
    "factor product": "data.formula.encoding.FactorProduct",
    "encoding": "data.formula.encoding.Encoding",
    "covariates": "data.formula.encoding.Covariates",
    "pair entries": "data.pair_codes.Entries",
    "rankings": "data.rankings.Rankings",
    "used rows": "data.rows.UsedRows",
    "group estimates": "gsk.estimates.GroupEstimates",
    "factored fit": "gsk.factored.FactoredFit",
    "profile model": "gsk.model.ProfileModel",
    "profiles": "gsk.profiles.Profiles",
    "mean ranks": "gsk.ranks.MeanRanks",
    "group clusters": "gsk.reference.GroupClusters",
    "gsk fit": "gsk.result.GSKFit",
    "parameter basis": "inference.basis.ParameterBasis",
    "constrained model": "inference.constrained.Constrained",
    "class arrays": "inference.classes._Shared",
    "mixture model": "inference.classes.Mixture",
    "class layout": "inference.classes.ClassLayout",
    "estimate": "inference.estimate.Estimate",
    "likelihood fit": "inference.likelihood_fit.LikelihoodFit",
    "packing": "inference.model.Packing",
    "model arrays": "inference.model.Data",
    "likelihood": "inference.model.Likelihood",
    "optimum": "inference.optimisers.Optimum",
    "maximum": "inference.pure.Maximum",
    "custom model": "inference.row_model.RowModel",
    "compute choice": "inference.runtime.ComputeChoice",
    "solution": "inference.solved.Solution",
    "domain support": "inference.support.DomainSupport",
    "leverage support": "inference.support.LeverageSupport",
    "wald test": "inference.wald.WaldTest",
    "best and worst": "preference.families.best_worst.Ends",
    "best worst kernel": "preference.families.best_worst.EndsKernel",
    "best worst shares kernel": "preference.families.best_worst.SharesKernel",
    "best worst family": "preference.families.best_worst.BestWorst",
    "pair outcomes": "preference.families.bradley_terry.Outcomes",
    "pair kernel": "preference.families.bradley_terry.PairKernel",
    "bradley terry family": "preference.families.bradley_terry.BradleyTerry",
    "rank rows": "preference.families.by_answer.RankRows",
    "answer kernel": "preference.families.by_answer.AnswerKernel",
    "log linear scores": "preference.families.coding.Scores",
    "complete kernel": "preference.families.pattern_kernels.CompleteKernel",
    "pattern blocks": "preference.families.pattern_kernels.Blocks",
    "subset kernel": "preference.families.pattern_kernels.SubsetKernel",
    "normalised answers": "preference.families.pattern_kernels.Normalised",
    "lattice kernel": "preference.families.pattern_kernels.LatticeKernel",
    "approximate kernel": "preference.families.pattern_kernels.ApproximateKernel",
    "swapped answers": "preference.families.pattern_kernels.Swapped",
    "swap kernel": "preference.families.pattern_kernels.SwapKernel",
    "pattern family": "preference.families.pattern.Pattern",
    "picks": "preference.families.plackett_luce.Picks",
    "pick kernel": "preference.families.plackett_luce.PickKernel",
    "choices": "preference.families.plackett_luce.Choices",
    "choice kernel": "preference.families.plackett_luce.ChoiceKernel",
    "picked blocks": "preference.families.plackett_luce.Blocks",
    "equal picks kernel": "preference.families.plackett_luce.EqualKernel",
    "unordered picks kernel": "preference.families.plackett_luce.UnorderedKernel",
    "plackett luce family": "preference.families.plackett_luce.PlackettLuce",
    "class shares": "preference.fitting.follow_up.ClassShares",
    "multinomial model": "preference.fitting.follow_up.Multinomial",
    "specification": "preference.fitting.options.Specification",
    "study": "preference.fitting.study.Study",
    "fit check": "preference.results.check.FitCheck",
    "class means": "preference.results.class_means.ClassMeans",
    "class test": "preference.results.class_number.ClassTest",
    "custom fit": "preference.results.custom.CustomFit",
    "custom mixture": "preference.results.custom.CustomMixture",
    "pair mixture": "preference.results.mixtures.PairMixture",
    "ranking mixture": "preference.results.mixtures.RankingMixture",
    "pair fit": "preference.results.pairs.PairFit",
    "class path": "preference.results.path.ClassPath",
    "ranking fit": "preference.results.rankings.RankingFit",
    "table rows": "preference.structures.cells.TableRows",
    "table columns": "preference.structures.cells.TableColumns",
    "cell model": "preference.structures.cells.CellModel",
    "grouped model": "preference.structures.grouped.Grouped",
    "contexts": "preference.structures.linear.Contexts",
    "linear model": "preference.structures.linear.LinearModel",
    "feature model": "preference.structures.linear.FeatureModel",
    "predictor": "preference.structures.predictor.Predictor",
    "linear arrays": "preference.structures.utilities.Linear",
    "sites": "preference.structures.utilities.Sites",
    "extreme rank sums": "rank_tests.extremes.ExtremeRankSums",
    "friedman test": "rank_tests.overall.FriedmanTest",
    "multiple range": "rank_tests.ranges.MultipleRange",
    "scale answers": "scaling.answers.ScaleAnswers",
    "principal components": "scaling.components.PrincipalComponents",
    "control file": "scaling.control.ControlFile",
    "factors": "scaling.factors.Factors",
    "nested factors": "scaling.factors.NestedFactors",
    "basic space": "scaling.issue_space.BasicSpace",
    "eckart young": "scaling.low_rank.EckartYoung",
    "aldrich mckelvey": "scaling.perceptions.AldrichMcKelvey",
    "decomposition": "scaling.programs.Decomposition",
    "scaling bootstrap": "scaling.replicates.ScalingBootstrap",
    "scoring dimensions": "scaling.scoring.dimensions.ScoringDimensions",
    "outcome rows": "scaling.scoring.outcome_rows.OutcomeRows",
    "optimal scoring": "scaling.scoring.result.OptimalScoring",
    "canonical scores": "scaling.scoring.whitened.Canonical",
    "dims selection": "scaling.selection.DimsSelection",
    "sweep rule": "scaling.space_setup.SweepRule",
    "space setup": "scaling.space_setup.SpaceSetup",
    "transposed space": "scaling.transpose.TransposedSpace",
    "design": "survey.design.Design",
    "margins": "survey.margins.Margins",
    "raking adjustments": "survey.raking.Adjustments",
    "raking": "survey.raking.Raking",
    "stored factors": "survey.replication.StoredFactors",
    "delete one factors": "survey.replication.DeleteOneFactors",
    "replication": "survey.replication.Replication",
    "survey estimate": "survey.results.SurveyEstimate",
    "stacked factors": "survey.replication.StackedFactors",
    "calibration": "survey.calibration.Calibration",
    "trimming": "survey.trimming.Trimming",
    "proportion estimate": "survey.proportions.ProportionEstimate",
    "quantile estimate": "survey.quantiles.QuantileEstimate",
    "weighted distribution": "survey.quantiles.Distribution",
    "group rank test": "survey.group_ranks.GroupRankTest",
    "sampling": "survey.sampling.Sampling",
    "weighting": "survey.weighting.Weighting",
}

KEPT_ONCE_COMPUTED = frozenset({"_cov"})
"""Lazy values that are stored with the fields, as they can be costly or need a user's code."""

_BY_CLASS = {f"rankjax.{place}": kind for kind, place in KINDS.items()}


def kind_of(cls: type) -> str | None:
    """Return the kind of a class, if it is listed itself and not only its base."""
    return _BY_CLASS.get(f"{cls.__module__}.{cls.__qualname__}")


def class_of(kind: str) -> Any:
    """Import the class of a kind."""
    module, _, name = KINDS[kind].rpartition(".")
    return getattr(importlib.import_module(f"rankjax.{module}"), name)


def stored_fields(cls: type) -> tuple[str, ...]:
    """Return the fields of a dataclass or a named tuple. Any other class must have no state."""
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", ())
