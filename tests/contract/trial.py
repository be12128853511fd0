"""One cell's survey and fit, and what two fits of it must agree on."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.contract import table
from tests.contract.answers import ITEMS, PRICES
from tests.contract.cells import Cell, Rule, matching


class Trial:
    """Fits a cell to its simulated survey, or to changed copies of that."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.members = {factor: table.FACTORS[factor][name] for factor, name in cell.items()}
        self.answers = self.members["answers"]

    def has(self, **members) -> bool:
        return Rule("", **members).holds(self.cell)

    @property
    def is_whole(self) -> bool:
        """Whether the family takes a respondent's rows as one answer."""
        return self.answers.parts > 1 and self.has(family=table.WHOLE)

    @property
    def is_linked(self) -> bool:
        """Whether the data know which rows are one respondent's."""
        return self.has(respondent="named") or self.has(answers="waves")

    @property
    def is_pseudo(self) -> bool:
        return self.has(family=table.PSEUDO, structure="pooled")

    @property
    def is_simulated(self) -> bool:
        removes_bias = self.has(family="swap", answers=table.BLOCKS)
        return removes_bias or self.has(family="approximate") or self.has(structure="random")

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self.answers.survey(named=self.has(respondent="named"))

    @cached_property
    def fit(self):
        return self.refit(self.frame)

    @cached_property
    def found(self) -> pd.Series:
        return self.conclusions(self.fit)

    def read(self, frame, items=ITEMS, weights=None):
        data = self.answers.read(
            frame, items, respondent=self.members["respondent"], weights=weights
        )
        return data.with_attributes({"price": PRICES}) if self.members["attributes"] else data

    def refit(self, frame, formula="x + group", items=ITEMS, reference=None, **changes):
        """Fit, with ``changes`` in place of the cell's members, and check what is warned of."""
        own = self.members | changes
        data = self.read(frame, items, own["weights"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = own["structure"](
                data,
                formula,
                **own["family"],
                reference=reference,
                attribute_formula=own["attributes"],
                design=own["design"] and own["design"](data.covariates),
                precision=own["precision"],
                device=own["devices"],
            )
        said = [str(each.message) for each in caught]
        due, allowed = (matching(self.cell, own) for own in (table.WARNINGS, table.CAUTIONS))
        assert all(rule.cause in " ".join(said) for rule in due), said
        assert all(any(rule.cause in text for rule in due + allowed) for text in said), said
        assert fit.converged or "did not converge" in " ".join(said)
        return fit

    def conclusions(self, fit, frame=None) -> pd.Series:
        """Return what a user would report. ``frame`` is the survey in the fit's units.

        Each number is on a scale where one is about a standard error.
        """
        people = (self.frame if frame is None else frame).query("id < 3")
        found = {}
        hypotheses = ["x", "group", {"group[T.q]": 1, "group[T.r]": -1}]
        for hypothesis in hypotheses + ["attribute:price"] * self.has(attributes="priced"):
            with warnings.catch_warnings():  # no model here is quite that of the survey
                warnings.filterwarnings("ignore", "This test rejects at 5% only if")
                test = fit.test(hypothesis)
            found["statistic", str(hypothesis)] = np.sqrt(test.statistic)
            found["pvalue", str(hypothesis)] = norm.isf(max(test.pvalue, 1e-6) / 2)
        # Single answers identify neither a spread nor the scale of the means, as the fit warns.
        if self.is_linked or not self.has(structure="random"):
            for _, row in fit.worths(people.iloc[0]).reset_index().iterrows():
                label = f"{row['item']} {row.get('class', '')}"
                found["worth", label] = 10 * np.log(row.worth)
                found["se", label] = 5 * np.log(row.se)
        found |= {("predict", x): 25 * p for x, p in self._chances(fit, people).items()}
        return pd.Series(found).sort_index()

    def _chances(self, fit, frame) -> dict:
        """Each item's chance of coming first in each row."""
        data = self.read(frame, fit.items)
        rows = data.covariates.row.to_numpy()
        if self.has(answers=table.PAIRS):
            pairs = fit.predict(data)
            return {
                f"{row} {item}": chance
                for side in ("first", "second")
                for row, item, chance in zip(rows, pairs[side], pairs[f"{side}_wins"], strict=True)
            }
        chances = fit.predict(data, kind="first").set_axis(rows).stack().dropna()
        return {f"{row} {item}": chance for (row, item), chance in chances.items()}

    @property
    def tolerance(self) -> float:
        """How far two fits may differ, in about standard errors."""
        if self.is_simulated:
            return 1.0  # each may be off by a quarter, so this is three times their gap's error
        return 0.02 if self.has(precision="float32") else 1e-4

    @property
    def loglik_tolerance(self) -> float:
        return self.tolerance + 6 * self.fit.loglik_error

    def assert_agrees(self, fit, frame=None, *, same_loglik=True) -> None:
        """Check that another fit leads to the same conclusions as the cell's own."""
        found = self.conclusions(fit, frame)
        gaps = found - self.found
        assert (gaps.abs() <= self.tolerance).all(), gaps[~(gaps.abs() <= self.tolerance)]
        if same_loglik and not (self.is_pseudo and self.is_simulated):
            assert abs(fit.loglik - self.fit.loglik) <= self.loglik_tolerance
