"""A fitted GSK model: its tests, predictions and refinements."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from rankjax.data.frames import Table
from rankjax.errors import DataError, listing, quote
from rankjax.gsk.contrasts import (
    Adjust,
    as_statistic,
    check_independent,
    combine,
    decompose,
    interval_multiple,
    item_by_item,
    widened,
)
from rankjax.gsk.describe import fit_cautions, fit_facts
from rankjax.gsk.estimates import draw
from rankjax.gsk.factored import FactoredFit
from rankjax.gsk.model import as_matrix
from rankjax.gsk.predict import predictions
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import Report
from rankjax.inference.wald import Hypothesis, WaldTest, contrast_matrix, tail_probability
from rankjax.recipes import recorded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GSKFit(Estimate):
    """A weighted least squares fit to groups' estimates.

    With a formula, ``params`` is indexed by (term, item) and covers every item. Effects on
    mean ranks sum to zero over the items, and the intercept is measured from (L + 1) / 2.

    Attributes:
        residual_q: The test of fit against the groups' own estimates, including every
            refinement. In large groups it is chi-squared on ``residual_df`` if the model holds.
        residual_pvalue: Its p-value; NaN for a saturated model, which has no test of fit. It
            allows for the rows, or a design's clusters, behind each group.
        explained: The share of the variation between groups that the model accounts for.
        explained_overall: The share of all departure from indifference that it accounts for;
            NaN for items without a fixed sum.
        refinement: The test of the last refinement against the fit that it started from.
    """

    residual_q: float
    residual_df: int
    residual_pvalue: float
    explained: float
    explained_overall: float
    refinement: WaldTest | None
    n_obs: int
    n_dropped: int
    _state: FactoredFit

    @classmethod
    def _of(cls, state: FactoredFit) -> Self:
        profiles, (explained, explained_overall) = state.profiles, state.explained
        return cls(
            params=pd.Series(state.reported @ state.whitened, state.labels, name="estimate"),
            design_df=state.design_df,
            notes=profiles.notes,
            residual_q=state.residual_q,
            residual_df=state.residual_df,
            residual_pvalue=state.residual_pvalue,
            explained=explained,
            explained_overall=explained_overall,
            refinement=state.refinement,
            n_obs=round(profiles.counts.sum()),
            n_dropped=profiles.n_dropped,
            _title=f"GSK model of {profiles.quantity}s",
            _terms=state.terms,
            _degrees=state.degrees_of(state.reported),
            _state=state,
        )

    @property
    def steps(self) -> Estimate:
        """The estimates of the steps that ``link`` has named."""
        state = self._state
        if not state.steps:
            raise DataError("This fit has no steps. Name one with .link(step={...}).")
        root, index = state.root[list(state.steps.values())], pd.Index(state.steps, name="step")
        return Estimate(
            params=pd.Series(root @ state.whitened, index, name="estimate"),
            design_df=self.design_df,
            _covariance=root @ root.T,
            _degrees=state.degrees_of(root),
            _title="Steps of a GSK model",
        )

    @recorded
    def test(self, hypothesis: Hypothesis, *, value: Any = 0.0) -> WaldTest:
        """Test a linear hypothesis by its Q_C statistic.

        Contrasts that the model already fixes, by the items' fixed sum or by a refinement, take
        no degree of freedom.

        Args:
            hypothesis: A term (``"sex"``), its effect on one item (``("sex", "TR")``), a step,
                a mapping from such labels to coefficients, a list of these to test jointly,
                or a matrix with one column for each of ``params``. Where the items have a fixed
                sum, a mapping of whole terms is tested on every item at once.
            value: What the contrasts equal under the hypothesis.
        """
        rows, name = self._rows(hypothesis)
        if np.shape(value) not in ((), (len(rows),)) or not np.isfinite(value).all():
            raise DataError(f"value must be one number or {len(rows)}, one a contrast.")
        loadings, basis = decompose(rows)
        if len(basis) == 0:
            raise _fixed(name)
        wanted, target = np.broadcast_to(value, len(rows)), np.zeros(len(basis))
        if wanted.any():
            target = np.linalg.lstsq(loadings, wanted)[0]
            if not np.allclose(loadings @ target, wanted, atol=1e-7 * np.abs(wanted).max()):
                raise DataError(
                    f"The model rules out {name} = {value}: the values must obey the items' fixed "
                    "sum and every refinement. Test fewer contrasts, or change the values."
                )
        return self._state.test(f"{name} = {value}", basis, target)

    def tests(
        self,
        hypotheses: Iterable[Hypothesis] | Mapping[str, Hypothesis] | None = None,
        *,
        by_item: bool = False,
        family: Hypothesis = None,
    ) -> pd.DataFrame:
        """Test several hypotheses, each on its own, with adjustments for their number.

        Args:
            hypotheses: A list of hypotheses as for ``test``, or a mapping from names to them.
                By default, each term but the intercept. A term inside an interaction is
                tested at the other factors' reference levels.
            by_item: Test each term's effect on each item that it is free to affect.
            family: Further contrasts from which the hypotheses were picked. Scheffé's
                adjustment covers every contrast in the span of these and of the hypotheses.

        Returns:
            A row a test: ``statistic``, ``df``, ``pvalue``, ``bonferroni_pvalue`` and
            ``scheffe_pvalue``.
        """
        state, named = self._state, self._named(hypotheses, by_item)
        bases = {name: decompose(self._rows(each)[0])[1] for name, each in named.items()}
        names = [name for name in named if len(bases[name])]
        if len(names) < len(named) and hypotheses is not None and not by_item:
            raise _fixed(next(name for name in named if name not in names))
        found = [state.test("", bases[name]) for name in names]
        statistic = np.array([test.statistic for test in found])
        pvalue = np.array([test.pvalue for test in found])
        df = np.array([test.df for test in found], dtype=int)
        span = [state.root[:0] if family is None else self._rows(family)[0], *bases.values()]
        rank = max(len(decompose(np.vstack(span))[1]), 1)
        joint = statistic if state.degrees is None else as_statistic(pvalue, df, self.design_df)
        columns = {
            "statistic": statistic,
            "df": df,
            "pvalue": pvalue,
            "bonferroni_pvalue": np.minimum(pvalue * len(names), 1),
            "scheffe_pvalue": tail_probability(np.minimum(joint, statistic), rank, self.design_df),
        }
        if by_item:
            levels = [list(dict.fromkeys(each[0] for each in named)), list(state.profiles.items)]
            codes = [[levels[at].index(name[at]) for name in names] for at in (0, 1)]
            return pd.DataFrame(columns, pd.MultiIndex(levels, codes, names=["term", "item"]))
        return pd.DataFrame(columns, pd.Index(names, name="term", tupleize_cols=False))

    def conf_int(self, level: float = 0.95, *, adjust: Adjust = None) -> pd.DataFrame:
        """Return ``lower`` and ``upper``; simultaneous with ``"bonferroni"`` or ``"scheffe"``."""
        se, rank = self.se, len(self._state.whitened)
        multiple = interval_multiple(level, adjust, (se > 0).sum(), rank, self.design_df)
        margin = se * widened(multiple, self.design_df, self._parameter_df)
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def predict(
        self, newdata: Table = None, *, level: float = 0.95, adjust: Adjust = None
    ) -> pd.DataFrame:
        """Predict every item's value in each group.

        Args:
            newdata: Values of the formula's variables; by default the fitted groups.
            level: The intervals' coverage.
            adjust: ``"bonferroni"`` or ``"scheffe"`` makes the intervals simultaneous.

        Returns:
            A row for each group and item: ``estimate``, ``se``, ``lower`` and ``upper``, and
            for the fitted groups ``observed``.
        """
        return predictions(self._state, newdata, level, adjust)

    @recorded
    def keep(self, effects: Mapping[str, Any] | None = None, /, **terms: Any) -> Self:
        """Refit with some terms acting on chosen items only, as in ``keep(sex=["TR", "HC"])``.

        Args:
            effects: Maps a term, or one of its columns, to the items that keep its effect. An
                empty list drops the term. Terms that are not named stay as they are.
            terms: The same, by keyword.
        """
        return self._of(self._state.kept(_merged(effects, terms, "keep(sex=['TR', 'HC'])")))

    @recorded
    def link(self, steps: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Refit with some effects equal, or in fixed multiples of a common step.

        ``link(step={"sex": {"TR": -2, "FA": 1, "HC": 1}, "age": {"TR": 1, "FA": -1}})`` replaces
        five effects by one step. Effects that are not named stay as they are, and one named
        under several steps is the sum of its multiples of them.

        Args:
            steps: Maps each step's name to its multiples, or to a list of effects that are
                equal. Earlier steps can be extended, or named as effects of a new one.
            named: The same, by keyword.
        """
        return self._of(self._state.linked(_merged(steps, named, "link(step={...})")))

    @recorded
    def constrain(self, hypothesis: Hypothesis) -> Self:
        """Refit under any hypothesis that ``test`` takes, with its contrasts held at zero."""
        rows, name = self._rows(hypothesis)
        return self._of(self._state.restricted(rows, f"{name} = 0"))

    @recorded
    def second_stage(self, matrix: Any) -> Self:
        """Fit a second linear model to this fit's parameters, weighted by their covariance.

        The result's ``params`` are the second model's, and its ``refinement`` is that model's own
        residual Q. Its ``residual_q`` and predictions are those of the two stages together.

        Args:
            matrix: An array with a row for each of ``params``; a DataFrame whose rows are labelled
                with some parameters or steps, leaving the rest free; or a mapping from each new
                parameter's name to its multiples, as for ``link``.
        """
        state, columns = self._state, matrix
        if isinstance(matrix, str):
            raise DataError("A second stage takes a matrix or a mapping. Refit for a new formula.")
        if not isinstance(matrix, Mapping):
            values, names, labels = as_matrix(matrix)
            labels = state.labels if labels is None else labels
            if len(values) != len(labels) or not labels.is_unique:
                raise DataError(
                    f"The second model needs {len(state.labels):,} rows, one for each of params, "
                    "or rows labelled with distinct parameters."
                )
            columns = dict(pd.DataFrame(values, labels, names).items())
        columns = {str(name): each for name, each in _merged(columns, {}, "{name: ...}").items()}
        fitted = state.modelled(columns, {}, f"a second-stage model in {listing(columns, 4)}")
        terms = {name: [at] for at, name in enumerate(columns)}
        index = pd.Index(list(columns), name="term")
        return self._of(replace(fitted, labels=index, terms=terms, first=len(state.root), steps={}))

    def plot(
        self,
        *,
        level: float = 0.95,
        panels: Literal["groups", "items"] = "groups",
        where: dict[Any, Any] | None = None,
    ) -> "Figure":
        """Draw observed against predicted profiles, with options as for ``MeanRanks.plot``."""
        return draw(self._state.profiles, level, panels, where, self.predict(level=level))

    def _rows(self, hypothesis: Hypothesis) -> tuple[np.ndarray, str]:
        """Express a hypothesis in the free parameters."""
        state, parts = self._state, hypothesis if isinstance(hypothesis, list) else [hypothesis]
        labels, root = state.labels, state.reported
        mentioned = [each for part in parts for each in _labels_in(part) if each in state.steps]
        if mentioned:
            names = list(dict.fromkeys(mentioned))
            extra = [(name, "") if labels.nlevels > 1 else name for name in names]
            labels = labels.append(pd.Index(extra))
            root = np.vstack([root, state.root[[state.steps[name] for name in names]]])
        contrasts, name = contrast_matrix(hypothesis, labels, state.terms)
        items = len(state.profiles.items)
        if state.profiles.width < items and labels.nlevels == 2:
            contrasts = item_by_item(hypothesis, contrasts, len(state.labels), np.eye(items))
        check_independent(name, contrasts)
        return combine(contrasts, root), name

    def _named(self, hypotheses: Any, by_item: bool) -> dict[Any, Any]:
        state = self._state
        if hypotheses is None:
            hypotheses = state.tested_terms
        elif not isinstance(hypotheses, list | Mapping):
            hypotheses = [hypotheses]
        if by_item:
            if state.labels.nlevels != 2 or not all(isinstance(h, str) for h in hypotheses):
                raise DataError("by_item=True needs terms that have an effect on each item.")
            items = state.profiles.items
            return {(term, item): (term, item) for term in hypotheses for item in items}
        if isinstance(hypotheses, Mapping):
            return dict(hypotheses)
        names = [self._rows(each)[1] for each in hypotheses]
        return {
            name if names.count(name) == 1 else f"{name} {at + 1}": each
            for at, (name, each) in enumerate(zip(names, hypotheses, strict=True))
        }

    def _compute_covariance(self) -> np.ndarray:
        return self._state.reported @ self._state.reported.T

    def _report(self) -> Report:
        state, tables = self._state, {}
        if state.labels.nlevels > 1 and len(tests := self.tests()):
            tables["Terms"] = tests[["statistic", "df", "pvalue"]]
        if state.steps:
            tables["Steps"] = self.steps._summary_table()
        effects = self._summary_table()
        free = effects["se"] != 0
        tables["Effects" if free.all() else "Effects (the others are held at zero)"] = effects[free]
        return Report(self._title, fit_facts(state), tables, [*self.notes, *fit_cautions(state)])


def _fixed(name: Hashable) -> DataError:
    return DataError(f"The model fixes {quote(name)} at zero, so there is nothing to test.")


def _labels_in(part: object) -> Iterable[Any]:
    return [part] if isinstance(part, str) else part if isinstance(part, Mapping) else []


def _merged(given: object, keywords: Mapping[str, Any], example: str) -> dict[Any, Any]:
    if not isinstance(given, Mapping | None) or not (given or keywords):
        raise DataError(f"Name what to change in a mapping or by keyword, as in {example}.")
    return {**(given or {}), **keywords}
