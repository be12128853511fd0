"""The survey design that users build, rake, replicate and estimate from."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import check_whole_respondents
from rankjax.data.frames import Table, Weights, as_frame, check_choice, row_weights
from rankjax.errors import DataError, Message, quote, warn
from rankjax.inference.report import Report
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.survey import overview
from rankjax.survey.calibration import read_calibration
from rankjax.survey.estimators import Estimators
from rankjax.survey.margins import read_margins
from rankjax.survey.methods import make_replication
from rankjax.survey.published import read_replication
from rankjax.survey.raking import raking_rule
from rankjax.survey.replication import Center
from rankjax.survey.sampling import SingleCluster, read_sampling
from rankjax.survey.stages import read_stages
from rankjax.survey.trimming import trimming_steps
from rankjax.survey.weighting import Weighting


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Design(Estimators):
    """How the rows of a table were sampled and weighted. Any fit takes one as ``design=``.

    Variances come from linearisation unless ``replicate`` is called. A design never changes:
    ``rake``, ``calibrate``, ``trim`` and ``replicate`` return a new one, and ``replicate`` may
    come before or after the others.

    Args:
        frame: One row a sampled unit.
        weights: A column name or one number a row. By default the inverse of each stratum's
            sampling fraction if ``population_size`` is given, and 1 otherwise.
        strata: A column name, a list of them, or one label a row.
        clusters: The first-stage units, given as ``strata`` is. Labels may repeat across strata.
        stages: In place of ``clusters``, a column of labels for each stage of sampling.
        population_size: The number of clusters (without clusters, of rows) in each stratum's
            population: a column name, a mapping from strata, or without strata one number.
            With ``stages``, a list of these: a later stage's is the number of its units within
            each unit of the stage before.
        single_cluster: Needed if a stratum has one cluster: ``"certain"`` (it adds no variance),
            ``"center"`` (on the grand mean) or ``"average"`` (of the other strata's variances).
        errors: ``"cr2"`` corrects linearised standard errors for the leverage of single clusters,
            and gives every estimate Satterthwaite's degrees of freedom.
    """

    @recorded
    def __init__(
        self,
        frame: Table,
        *,
        weights: Weights = None,
        strata: Any = None,
        clusters: Any = None,
        stages: Iterable[Hashable] | None = None,
        population_size: Any = None,
        single_cluster: SingleCluster = None,
        errors: Literal["cr2"] | None = None,
    ) -> None:
        check_choice("errors", errors, [None, "cr2"])
        frame = as_frame(frame).copy(deep=False)
        if stages is None:
            sampling = read_sampling(frame, strata, clusters, population_size, single_cluster)
            implied: np.ndarray | None = sampling.expansion
        elif clusters is None:
            sampling, implied = read_stages(frame, strata, stages, population_size, single_cluster)
        else:
            raise DataError("stages= begins with the clusters. Leave clusters= out.")
        if weights is None and population_size is not None:
            if implied is None:
                raise DataError(
                    "Without weights=, they come from the sampling fractions, so population_size "
                    "needs an entry for every stage."
                )
            weights = implied
        weighting = Weighting(sampling, row_weights(frame, weights), corrected=errors == "cr2")
        vars(self).update(_frame=frame, _weighting=weighting)

    @classmethod
    @recorded
    def from_replicates(
        cls,
        frame: Table,
        *,
        weights: Weights,
        replicates: Any,
        method: str,
        fay: float | None = None,
        scale: Any = None,
        center: Center = None,
        df: float | None = None,
        multipliers: bool = False,
    ) -> Self:
        """Build a design from the replicate weights that come with a public file.

        Args:
            frame: One row a sampled unit.
            weights: The full-sample weights.
            replicates: Their replicates: column names, or a table with one column each.
            method: ``"jackknife"``, ``"paired_jackknife"``, ``"brr"``, ``"bootstrap"``,
                ``"successive_difference"`` or ``"random_groups"``.
            fay: Fay's coefficient, for ``"brr"``.
            scale: The coefficient of the squared deviations, one or one a replicate, in place
                of the method's own. A stratified jackknife needs it.
            center: Take deviations from the replicates' ``"mean"`` (the default for the
                jackknife, bootstrap and random groups) or from the full ``"estimate"``.
            df: The degrees of freedom. By default one fewer than the replicates; for the paired
                jackknife, as many.
            multipliers: Whether the columns are factors on ``weights``, not whole weights.
        """
        design = cls(frame, weights=weights)
        options: Any = {"fay": fay, "scale": scale, "center": center, "df": df}
        options |= {"method": method, "multipliers": multipliers}
        read = read_replication(design._frame, design._weighting.weights, replicates, **options)
        return design._with(replace(design._weighting, replication=read))

    @recorded
    def rake(
        self,
        margins: Any,
        *,
        total: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        iterations: int | None = None,
        max_iterations: int | None = None,
        tolerance: float | None = None,
        device: Device = None,
        precision: Precision = None,
    ) -> Self:
        """Return a design whose weights are raked to the population's margins.

        Args:
            margins: Maps each column (a tuple of them for a joint margin) to its categories'
                counts or shares, as a mapping, Series or crosstab. Or a list of Series with
                named indexes, such as ``population.value_counts("sex")``.
            total: What the weights should sum to. By default the counts' total; with shares
                alone, the sum of the design weights, which then keeps its sampling error.
            bounds: The least and greatest factor on a design weight, such as ``(0.5, 2)``,
                once the design weights are scaled to the total.
            iterations: Stop after this many passes over the margins, met or not.
            max_iterations: Otherwise, the most passes (1,000).
            tolerance: The relative gap that any category may keep (1e-10; 1e-5 in float32).
            device: Where to compute; see ``rankjax.using``.
            precision: ``"float64"`` or ``"float32"``.
        """
        weighting = self._weighting
        if weighting.steps:
            raise DataError(
                "This design is calibrated or trimmed, and rake() must come before that. To meet "
                "the margins again, use calibrate(margins, method='raking')."
            )
        if weighting.raking is not None:
            raise DataError("This design is raked already. Rake the original to all the margins.")
        matched = read_margins(self._frame, weighting.design_weights, margins, total)
        rule = raking_rule(matched, bounds, iterations, max_iterations, tolerance)
        with compute(device, precision) as runtime:
            return self._with(weighting.with_raking(runtime, rule))

    @recorded
    def calibrate(
        self,
        totals: Any,
        *,
        total: float | None = None,
        method: Literal["linear", "raking", "logit"] = "linear",
        bounds: tuple[float | None, float | None] | None = None,
    ) -> Self:
        """Return a design whose weights reproduce the population's totals.

        Args:
            totals: Maps each numeric column to its total, and each categorical one to its counts
                or shares, as for ``rake``.
            total: The population's size, unless counts give it. Without either, the sum of the
                weights is left free.
            method: The factors on the weights are ``"linear"`` in the columns (the regression
                estimator), exponential (``"raking"``), or ``"logit"``, between the bounds.
            bounds: The least and greatest factor on a weight, such as ``(0.5, 2)``.
        """
        step = read_calibration(self._frame, self._weighting.weights, totals, total, method, bounds)
        with compute() as runtime:
            weighting = self._weighting.with_step(runtime, step)
        if negative := int((weighting.weights < 0).sum()):
            warn(
                f"Calibration made {negative:,} weights negative. Totals, means and ratios can use "
                "them, but fits and quantiles cannot. Pass "
                + Message("bounds=(0, None) or method='raking'.", "--calibrate-method raking.")
            )
        return self._with(weighting)

    @recorded
    def trim(
        self,
        *,
        upper: float | None = None,
        lower: float | None = None,
        relative: bool = False,
        strict: bool = True,
    ) -> Self:
        """Return a design whose weights are cut to bounds. The others share the cut equally.

        Args:
            upper: The greatest weight.
            lower: The least weight. A weight of zero stays zero.
            relative: Whether the bounds are multiples of the mean weight.
            strict: Whether to trim again the weights that their share pushes past a bound.
        """
        weighting = self._weighting
        with compute() as runtime:
            for step in trimming_steps(weighting.weights, lower, upper, relative, strict):
                weighting = weighting.with_step(runtime, step)
        return self._with(weighting)

    @recorded
    def replicate(
        self,
        method: Literal["jackknife", "brr", "random_groups", "bootstrap"] = "jackknife",
        *,
        replicates: int | None = None,
        form: Literal["conservative", "complement", "average", "difference"] | None = None,
        fay: float | None = None,
        center: Center = None,
        rerake: bool = True,
        seed: int | None = None,
        device: Device = None,
        precision: Precision = None,
    ) -> Self:
        """Return a design whose variances come from replicates.

        Args:
            method: ``"jackknife"``, ``"brr"`` (balanced repeated replication),
                ``"random_groups"`` or ``"bootstrap"`` (Rao and Wu's).
            replicates: How many. By default one a cluster for the jackknife (a number deletes
                groups), just over the number of strata for BRR, 24 random groups (fewer if a
                stratum has fewer clusters), 500 bootstraps.
            form: ``"conservative"`` for random groups. For BRR, use each half-sample's
                ``"complement"``, the ``"average"`` of both variances, or their ``"difference"``.
            fay: For BRR, the share of its weight that a left-out half keeps.
            center: Take deviations from the replicates' ``"mean"`` or the full ``"estimate"``.
                The default is the estimate for BRR and the mean otherwise.
            rerake: Whether to rake, calibrate and trim each replicate anew, or keep
                the full sample's factors.
            seed: Seeds the bootstrap (0), or forms groups and halves at random. Without it they
                are systematic, in the order of the clusters' labels or of the rows.
            device: Where to compute; see ``rankjax.using``.
            precision: ``"float64"`` or ``"float32"``.
        """
        weighting = self._weighting
        if weighting.replication is not None and weighting.replication.published:
            raise DataError(
                "This design has published replicates, and no strata or clusters from which to "
                "make others. Use it as it is."
            )
        if weighting.corrected:
            raise DataError(
                "errors='cr2' corrects linearised standard errors, not replicates. Leave it out; "
                "the jackknife has a like effect of its own."
            )
        check_choice("rerake", rerake, [True, False])
        options: Any = {"form": form, "fay": fay, "center": center, "seed": seed}
        made = make_replication(weighting.sampling, method, replicates=replicates, **options)
        with compute(device, precision) as runtime:
            return self._with(weighting.with_replication(runtime, replace(made, rerake=rerake)))

    @property
    def weights(self) -> pd.Series:
        """Each row's final weight."""
        return pd.Series(self._weighting.weights, self._frame.index, name="weight", copy=True)

    def replicate_weights(self) -> pd.DataFrame:
        """Return each row's final weight in each replicate, one column a replicate."""
        return overview.replicate_weights(self._weighting, self._frame.index)

    @property
    def n_obs(self) -> int:
        """The number of rows that have weight."""
        return int(np.count_nonzero(self._weighting.weights))

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests."""
        return self._weighting.df

    @property
    def design_effect(self) -> float:
        """Kish's design effect of the weights: one plus their squared coefficient of variation."""
        return overview.weight_effect(self._weighting.weights)

    @property
    def margins(self) -> pd.DataFrame | None:
        """Each margin's ``rows``, and its ``unraked``, ``achieved`` and ``target`` sums."""
        return overview.margin_table(self._weighting)

    @property
    def converged(self) -> bool:
        """Whether the weights meet every margin; only a fixed ``iterations`` can leave it False."""
        return self._weighting.raked is None or bool(self._weighting.raked.converged[0])

    @property
    def iterations(self) -> int:
        """The passes that raking made over the margins."""
        return 0 if self._weighting.raked is None else int(self._weighting.raked.iterations[0])

    def tidy(self) -> pd.DataFrame:
        """Return a row a stratum: its rows, clusters, population size and sum of weights."""
        return overview.stratum_table(self._weighting)

    def _weights_of(self, index: pd.Index) -> np.ndarray:
        """Return the final weights for a fit, whose data must have the same rows."""
        own = self._frame.index
        if not own.equals(index):
            problem = f"the design has {len(own):,} rows and the data have {len(index):,}"
            if len(own) == len(index):
                pairs = enumerate(zip(own, index, strict=True))
                at = next((at for at, (ours, theirs) in pairs if ours != theirs), 0)
                problem = (
                    f"at position {at:,} the design has row {quote(own[at])} and the data have "
                    f"row {quote(index[at])}"
                )
            raise DataError(
                f"The design's rows do not match the data's: {problem}. Build both from the "
                "same table, in the same order. To study a subgroup, keep all rows and use it as a "
                "covariate or domain."
            )
        self._weighting.refuse_negative("Fits")
        return self._weighting.weights.copy()

    def _check_whole(self, owners: np.ndarray, respondents: pd.Index) -> None:
        """Refuse clusters that split a respondent's rows. Published replicates name none."""
        replication = self._weighting.replication
        if replication is None or not replication.published:
            check_whole_respondents(owners, respondents, self._weighting.sampling.clusters)

    def _with(self, weighting: Weighting) -> Self:
        design = object.__new__(type(self))
        vars(design).update(_frame=self._frame, _weighting=weighting)
        return design

    def _report(self) -> Report:
        return overview.report(self._weighting)
