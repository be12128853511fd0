"""Fit classes to any likelihood: the search, the Newton finish, and the diagnostics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from threading import Thread
from typing import Any, Self

import numpy as np
import pandas as pd

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Sample
from rankjax.data.formula import Covariates, Encoding
from rankjax.errors import DataError, listing
from rankjax.inference import classes as mixture
from rankjax.inference.basis import DiagonalBlocks
from rankjax.inference.cautions import Blame
from rankjax.inference.classes import CARELESS, Classes, ClassLayout
from rankjax.inference.model import Likelihood
from rankjax.inference.newton import first_state, resume
from rankjax.inference.optimisers import Optimum, Stopping, by_newton
from rankjax.inference.report import format_count
from rankjax.inference.search import Found, Search
from rankjax.inference.solved import Solution
from rankjax.preference.fitting.approximate_search import (
    approximated,
    ready_to_finish,
    search_approximately,
    thinned,
)
from rankjax.preference.fitting.options import FitOptions, SearchOptions
from rankjax.preference.fitting.standard_errors import likelihood_fields, reported_params
from rankjax.runtime.computing import Runtime
from rankjax.runtime.progress import progress

CARELESS_START = -2.0
"""The log odds of being careless that a search starts from."""

_CARELESS_STARTS = 12  # for one class, which may settle on any group and leave the rest to chance
_NO_SHARE = 1e-4
_TINY_SHARE, _TINY_COUNT = 0.01, 5
_COINCIDENT = 0.1  # in standard deviations of one respondent's answer


@dataclass(frozen=True, eq=False, kw_only=True)
class Component:
    """The one-class model that is to be mixed.

    Attributes:
        labels: The term and name of each reported parameter; they lead the vector.
        varying: Marks the parameters that differ between classes.
        scale: How far each reported parameter moves to make a real difference.
        counts: The weighted number of respondents in each row of the likelihood.
        blocks: One matrix that takes the reported parameters to the user's, if they differ.
        careless: As for ``ClassLayout``.
    """

    likelihood: Likelihood
    sample: Sample
    labels: Sequence[tuple[str, Any]]
    terms: Mapping[str, Sequence[int]]
    varying: np.ndarray
    scale: np.ndarray
    counts: np.ndarray
    respondents: Respondents
    membership: Covariates | None
    name_level: str
    blocks: DiagonalBlocks = ()
    blame: Blame | None = None
    careless: np.ndarray | None = None

    @property
    def encoding(self) -> Encoding:
        """That of the membership formula."""
        return Encoding("1") if self.membership is None else self.membership.encoding

    def like(self, layout: ClassLayout, membership: Encoding, respondents: Respondents) -> Self:
        """Take the rest from a fit: its likelihood, with any corrections, and its membership."""
        rows = layout.membership
        encoded = (
            None
            if rows is None
            else Covariates(membership, rows, np.arange(len(rows)), pd.DataFrame())
        )
        own = {
            "likelihood": layout.component,
            "varying": layout.varying,
            "respondents": respondents,
        }
        return replace(self, **own, membership=encoded)  # type: ignore[arg-type]

    def layout(self, classes: int) -> ClassLayout:
        """Lay out a mixture of so many classes."""
        membership = self.membership
        rows = None if membership is None else membership.matrix[membership.sets]
        return ClassLayout(self.likelihood, self.varying, rows, classes, careless=self.careless)


def check_classes(component: Component, classes: int, capacity: float = np.inf) -> None:
    """Refuse more classes than the data can identify, or than the limits allow."""
    layout, membership = component.layout(classes), component.membership
    if membership is not None and membership.encoding.columns[0] != "Intercept":
        raise DataError("The membership formula needs an intercept. Remove its '0 +' or '- 1'.")
    if "class" in component.terms or any(
        term.startswith("membership:") for term in component.terms
    ):
        raise DataError(
            "A mixture's own terms are called 'class' and 'membership', so the model's terms "
            "cannot be. Rename that column, for example to 'social_class'."
        )
    each = int(component.varying.sum()) + layout.terms
    if len(component.varying) + layout.slots * each > mixture.MAX_PARAMETERS:
        raise DataError(
            f"{classes} classes of {each:,} parameters each are past the limit of "
            f"{mixture.MAX_PARAMETERS:,} parameters. Use fewer classes, items or varying terms."
        )
    distinct = int(np.count_nonzero(component.counts))
    most = int(max(1, min(distinct, 1 + (capacity - len(component.labels)) / each)))
    if classes > most:
        cause = (
            f"only {distinct:,} different answers"
            if classes > distinct
            else f"only {capacity:,} free cells, and each further class takes {each} parameters"
        )
        raise DataError(
            f"These data cannot identify {classes} classes: they have {cause}. Use at most {most}."
        )


def fit_classes(
    runtime: Runtime,
    component: Component,
    single: Optimum,
    counts: Sequence[int],
    searching: SearchOptions,
    options: FitOptions,
) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Yield the fields of ``LatentClasses`` and the cautions for each of the rising ``counts``.

    ``single`` is the one-class fit. Each count is searched from the one below with its own random
    numbers, so its result does not depend on which other counts were asked for.
    """
    layout, metric = component.layout(1), single.information
    assert metric is not None
    start = Classes(single.vector, np.zeros((1, layout.varying.sum())), np.zeros((1, layout.terms)))
    found, growing = Found([start], 1, 1, single.value), searching.method == "search"
    approximate, prepared = approximated(component.likelihood) or thinned(component.likelihood), 0
    for classes in progress(range(1, counts[-1] + 1) if growing else counts, "Classes"):
        layout = replace(component.layout(classes), padded=growing)
        searched = len(layout.occupied) > 1
        if searched:
            random = np.random.default_rng([searching.seed, classes])
            search = Search(runtime, layout, single, float(component.counts.sum()), random)
            plan = searching.starts, parents(layout, found) if growing else None
            if classes == 1:
                plan = searching.starts or _CARELESS_STARTS, None
            quick = (
                None
                if approximate is None
                else search_approximately(search, approximate, *plan, found.value)
            )
            ahead: list[Thread] = []
            if quick is None and layout.slots != prepared:
                ahead, prepared = _prepare_finish(runtime, layout), layout.slots
            found, approximate = (
                (search.run(*plan), None) if quick is None else (quick, approximate)
            )
            for thread in ahead:
                thread.join()
        if approximate is not None:
            if classes in counts:
                layout = replace(layout, padded=len(counts) > 1)
                layout, best = ready_to_finish(runtime, layout, found)
                optimum = _finish(runtime, layout, best, options.stopping)
                yield describe_classes(runtime, component, metric, layout, optimum, found, options)
            continue
        if searched or classes in counts:
            # Counts that were not asked for are finished too: the finish can leave a saddle, and
            # the next count must grow from where it ends for the deviance never to rise.
            optimum = _finish(runtime, layout, found.optima[0], options.stopping)
        if searched:
            found = found._replace(optima=[layout.unpack(optimum.vector), *found.optima[1:]])
        if classes in counts:
            yield describe_classes(runtime, component, metric, layout, optimum, found, options)


def parents(layout: ClassLayout, found: Found) -> list[Classes]:
    """Return the fits to grow. A careless class that has died out could never grow back."""
    best = found.optima[0]
    if layout.careless is None or layout.masses(best)[-1] > _TINY_SHARE:
        return found.optima
    base = np.r_[best.base[: -layout.terms], CARELESS_START, np.zeros(layout.terms - 1)]
    return [best, best._replace(base=base), *found.optima[1:]]


def _prepare_finish(runtime: Runtime, layout: ClassLayout) -> list[Thread]:
    """Compile what follows the search on another core, while the search compiles its own."""
    likelihood, free = layout.likelihood, layout.free
    if likelihood.is_costly or len(runtime.devices) > 1:
        return []
    model, (data, weights), start = likelihood.model, likelihood.placed(runtime), 0.0 * free
    limits = Stopping().arguments(runtime.dtype)
    return [
        runtime.prepare(resume, first_state(start), free, weights, data, *limits, model=model),
        runtime.prepare(mixture.posterior, start, data, model=model),
    ]


def _finish(runtime: Runtime, layout: ClassLayout, best: Classes, stopping: Stopping) -> Optimum:
    for _ in range(2):  # Newton's steps can swap two classes of nearly equal mass
        start = layout.pack(layout.standardised(best))
        optimum = by_newton(runtime, layout.likelihood, start, stopping, layout.free)
        best = layout.unpack(optimum.vector)
        if (np.diff(layout.masses(best)[: layout.classes]) <= 0).all():
            break
    return optimum


def describe_classes(
    runtime: Runtime,
    component: Component,
    information: np.ndarray,
    layout: ClassLayout,
    optimum: Optimum,
    found: Found,
    options: FitOptions,
) -> tuple[dict[str, Any], list[str]]:
    """Return the fields and the cautions of a mixture. ``information`` is that of one class."""
    likelihood, free = layout.likelihood, layout.free
    masses = layout.masses(layout.unpack(optimum.vector))
    reported = np.flatnonzero(free)
    reported = reported[(reported < len(component.labels)) | (reported >= len(layout.varying))]
    solution = Solution(likelihood, optimum, free, reported, component.respondents.units)
    encoding = component.encoding
    labels, terms = _labels(component, layout, encoding)
    naming = labels, component.blame, component.respondents
    unsaid: list[str] = []

    def defer(caution: str) -> str:
        unsaid.append(caution)
        return caution

    fields = likelihood_fields(runtime, component.sample, solution, options, *naming, defer)

    data = likelihood.placed(runtime)[0]
    posterior = runtime.run(mixture.posterior, optimum.vector, data, model=likelihood.model)
    posterior = posterior[layout.occupied, : len(likelihood.weights)].reshape(len(masses), -1).T
    index = pd.RangeIndex(1, layout.classes + 1, name="class")
    if layout.careless is not None:
        index = pd.Index([*index, CARELESS], name="class")
    shares = component.counts @ posterior / component.counts.sum()
    blocks = mixture_blocks(component, layout)
    fields |= {
        **reported_params(solution.estimate, blocks, labels, component.name_level),
        "masses": pd.Series(masses, index=index, name="mass"),
        "shares": pd.Series(shares, index=index, name="share"),
        "starts": found.starts,
        "starts_at_best": found.hits,
        "_terms": terms,
        "_layout": layout,
        "_respondents": component.respondents,
        "_membership": encoding,
        "_row_posterior": posterior,
        "_design": options.design,
    }
    cautions = _cautions(component, information, layout, solution, labels, shares)
    fields["notes"] += tuple(cautions)
    if len(masses) > 1 and found.hits == 1:
        fields["notes"] += ("Only one start reached this optimum; more starts may find a better.",)
    return fields, [*unsaid, *cautions]


def mixture_blocks(component: Component, layout: ClassLayout) -> DiagonalBlocks:
    """Extend the component's basis to the classes' shifts and to membership."""
    membership = component.encoding
    if not (component.blocks or membership.rebased):
        return []
    (own,) = component.blocks or [np.eye(len(component.labels))]
    varying, others = np.flatnonzero(layout.varying), layout.classes - 1
    return [own, *[own[varying][:, varying]] * others, *[membership.working_basis] * others]


def _labels(
    component: Component, layout: ClassLayout, membership: Encoding
) -> tuple[list[tuple[str, Any]], dict[str, list[int]]]:
    labels, terms = list(component.labels), {name: [*at] for name, at in component.terms.items()}
    varying = np.flatnonzero(layout.varying).tolist()
    term_of = {at: name for name, places in component.terms.items() for at in places}
    classes = [f"class[{number}]" for number in range(1, layout.classes)]
    for name in classes:
        for at in varying:
            column, item = component.labels[at]
            plain = column == component.labels[0][0]
            term = "class" if plain else f"class:{term_of.get(at, column)}"
            terms.setdefault(term, []).append(len(labels))
            labels.append((name if plain else f"{name}:{column}", item))
    term_of = {at: name for name, places in membership.terms.items() for at in places}
    for name in classes:
        for at, column in enumerate(membership.columns):
            terms.setdefault(f"membership:{term_of[at]}", []).append(len(labels))
            labels.append((f"membership:{column}", name))
    return labels, terms


def _cautions(
    component: Component,
    information: np.ndarray,
    layout: ClassLayout,
    solution: Solution,
    labels: list[tuple[str, Any]],
    shares: np.ndarray,
) -> list[str]:
    cautions, total = [], component.counts.sum()
    small = (shares < _TINY_SHARE) | (shares * total < _TINY_COUNT)
    if len(tiny := np.flatnonzero(small[: layout.classes])) and len(shares) > 1:
        which = "Class {} of {} is" if len(tiny) == 1 else "Classes {} of {} are"
        sizes = ", ".join(f"{share:.2%}" for share in shares[tiny])
        cautions.append(
            f"{which.format(listing(tiny + 1, 32), layout.classes)} tiny ({sizes} of "
            f"{format_count(total)} weighted respondents), so some estimates rest on few answers. "
            "Consider fewer classes."
        )
    metric = information[np.ix_(layout.varying, layout.varying)] / total
    shifts = layout.unpack(solution.optimum.vector).shifts
    gaps = shifts[:, None] - shifts[None]
    alike = np.triu(np.sum(gaps @ metric * gaps, axis=2) < _COINCIDENT**2, 1)
    if alike.any():
        one, two = np.argwhere(alike)[0] + 1
        cautions.append(
            f"Classes {one} and {two} of {layout.classes} coincide: the data do not tell them "
            "apart. Use fewer classes."
        )
    own, others = component.scale[np.flatnonzero(layout.varying)], layout.classes - 1
    largest = [1.0] if layout.membership is None else np.abs(layout.membership).max(axis=0)
    scale = np.r_[component.scale, np.tile(own, others), 1 / np.tile(largest, others)]
    loose = solution.unidentified | solution.runaway(scale)
    if layout.careless is not None and shares[-1] < _NO_SHARE:
        loose[len(layout.varying) - layout.terms : len(layout.varying)] = False
        cautions.append(
            "No respondent looks careless: that class's share is zero, and the standard errors of "
            "its log odds mean nothing. Omit careless=True."
        )
    if loose.any():
        named = listing((labels[at] for at in np.flatnonzero(loose).tolist()), 3)
        # A ridge bounds only worths: not the log odds of membership, nor a user's parameters.
        of_worths = component.name_level == "item" and any(
            labels[at][0] != CARELESS and not labels[at][0].startswith("membership:")
            for at in np.flatnonzero(loose)
        )
        prior = ", or a prior such as ridge=0.1" * bool(
            of_worths and not component.likelihood.penalised
        )
        cautions.append(
            f"With {len(shares)} classes, the parameters {named} are not identified or have no "
            "finite estimate, and their standard errors mean nothing. Use fewer classes or "
            f"terms{prior}."
        )
    return cautions
