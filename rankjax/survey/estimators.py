"""The estimates that a design offers."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from rankjax.data.frames import check_choice
from rankjax.inference.report import Result
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.survey import descriptive
from rankjax.survey.functions import estimate_function
from rankjax.survey.group_ranks import GroupRankTest, compare_ranks
from rankjax.survey.proportions import INTERVALS, ProportionEstimate
from rankjax.survey.quantiles import QuantileEstimate, estimate_quantiles
from rankjax.survey.results import DesignEffect, SurveyEstimate
from rankjax.survey.weighting import Weighting

Columns = Hashable | Iterable[Hashable]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Estimators(Result):
    """The half of ``Design`` that estimates from a weighted table."""

    _frame: pd.DataFrame
    _weighting: Weighting

    @recorded
    def total(
        self,
        variables: Columns,
        *,
        by: Columns = None,
        design_effect: DesignEffect = "whole",
        device: Device = None,
        precision: Precision = None,
    ) -> SurveyEstimate:
        """Estimate the totals of numeric columns. The options are those of ``mean``."""
        quantities = descriptive.numbers(self._frame, variables, mean=False)
        return self._describe("Totals", quantities, by, design_effect, device, precision)

    @recorded
    def mean(
        self,
        variables: Columns,
        *,
        by: Columns = None,
        design_effect: DesignEffect = "whole",
        device: Device = None,
        precision: Precision = None,
    ) -> SurveyEstimate:
        """Estimate the means of numeric columns, each over the rows that have a value.

        Args:
            variables: Numeric columns.
            by: The columns that form domains.
            design_effect: The simple random sample with which each variance is compared.
                ``"whole"`` is as large as the design, and is drawn without replacement if that
                has a ``population_size``. ``"domain"`` draws the estimate's own number of rows
                from its domain, without replacement, as R survey's ``deff=TRUE`` does.
                ``"domain_with_replacement"`` is its ``deff="replace"``.
            device: Where to compute; see ``rankjax.using``.
            precision: ``"float64"`` or ``"float32"``.
        """
        quantities = descriptive.numbers(self._frame, variables, mean=True)
        return self._describe("Means", quantities, by, design_effect, device, precision)

    @recorded
    def count(
        self,
        variables: Columns,
        *,
        by: Columns = None,
        design_effect: DesignEffect = "whole",
        device: Device = None,
        precision: Precision = None,
    ) -> SurveyEstimate:
        """Estimate how many of the population are at each level of some columns."""
        quantities = descriptive.categories(self._frame, variables, mean=False)
        return self._describe("Counts", quantities, by, design_effect, device, precision)

    @recorded
    def proportion(
        self,
        variables: Columns,
        *,
        by: Columns = None,
        interval: Literal["auto", "logit", "beta", "wald"] = "auto",
        design_effect: DesignEffect = "whole",
        device: Device = None,
        precision: Precision = None,
    ) -> ProportionEstimate:
        """Estimate the share of the population at each level of some columns.

        Args:
            variables: Categorical columns.
            by: The columns that form domains.
            interval: ``"wald"`` is symmetric, ``"logit"`` is so in log odds, and ``"beta"`` is
                Korn and Graubard's, which also serves a share of 0 or 1. ``"auto"`` is the
                symmetric one, but Korn and Graubard's where that would reach 0 or 1, or where a
                level holds or lacks fewer than about 20 effective rows.
            design_effect: As for ``mean``.
            device: Where to compute; see ``rankjax.using``.
            precision: ``"float64"`` or ``"float32"``.
        """
        check_choice("interval", interval, INTERVALS)
        quantities = descriptive.categories(self._frame, variables, mean=True)
        found = self._describe("Proportions", quantities, by, design_effect, device, precision)
        found = replace(found, _facts={**found._facts, "Intervals": INTERVALS[interval]})
        return found._as(ProportionEstimate, interval=interval)

    @recorded
    def quantile(
        self,
        variables: Columns,
        quantiles: float | Iterable[float] = 0.5,
        *,
        by: Columns = None,
        device: Device = None,
        precision: Precision = None,
    ) -> QuantileEstimate:
        """Estimate quantiles of numeric columns, with Woodruff's intervals.

        A quantile is the least value at or below which lies that share of the weight.
        """
        with compute(device, precision) as runtime:
            arguments = self._frame, self._weighting, variables, quantiles, by
            return estimate_quantiles(runtime, *arguments)

    @recorded
    def rank_test(
        self,
        variable: Hashable,
        by: Columns,
        *,
        method: Literal["wilcoxon", "median", "van_der_waerden"] = "wilcoxon",
        device: Device = None,
        precision: Precision = None,
    ) -> GroupRankTest:
        """Test that a numeric or ordered column ranks alike in the groups that ``by`` forms.

        With more than two groups, Wilcoxon's test is that of Kruskal and Wallis. To compare
        several columns within rows, pass the design to ``rankjax.friedman``.
        """
        with compute(device, precision) as runtime:
            return compare_ranks(runtime, self._frame, self._weighting, variable, by, method)

    @recorded
    def ratio(
        self,
        numerators: Columns,
        denominators: Columns,
        *,
        by: Columns = None,
        design_effect: DesignEffect = "whole",
        device: Device = None,
        precision: Precision = None,
    ) -> SurveyEstimate:
        """Estimate each numerator's total over each denominator's, on rows that have both."""
        quantities = descriptive.ratios(self._frame, numerators, denominators)
        return self._describe("Ratios", quantities, by, design_effect, device, precision)

    @recorded
    def estimate(
        self,
        fn: Callable[..., Any],
        *args: Any,
        names: Iterable[Hashable] | None = None,
        device: Device = None,
        precision: Precision = None,
    ) -> SurveyEstimate:
        """Estimate any JAX function of the weights.

        Args:
            fn: Called as ``fn(weights, *args)``; returns a number, an array or a dict of them.
            *args: Arrays or pandas columns, in the order of the design's rows. Data passed
                here, unlike data that ``fn`` reads from outside, can change without compiling.
            names: Labels for the outputs.
            device: Where to compute; see ``rankjax.using``.
            precision: ``"float64"`` or ``"float32"``.
        """
        with compute(device, precision) as runtime:
            return estimate_function(runtime, self._weighting, self._frame.index, fn, args, names)

    def _describe(
        self,
        title: str,
        quantities: list[Any],
        by: Columns,
        design_effect: DesignEffect,
        device: Device,
        precision: Precision,
    ) -> SurveyEstimate:
        with compute(device, precision) as runtime:
            return descriptive.describe(
                runtime, self._frame, self._weighting, title, quantities, by, design_effect
            )
