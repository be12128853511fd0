"""Find, before fitting, the items whose worth has no finite estimate.

Worths are finite only if every item can be reached from every other along a chain of wins.
"""

from collections.abc import Callable

import numpy as np

from rankjax.data.answers.base import Answers
from rankjax.data.formula import Covariates
from rankjax.data.grouping import level_codes
from rankjax.errors import DataError, listing, quote, warn
from rankjax.preference.predictors.labelled import LabelledPredictor

RIDGE_REMEDY = "pass ridge=0.1 for a weak prior that keeps every worth finite"


def check_existence(predictor: LabelledPredictor, answers: Answers, covariates: Covariates) -> None:
    """Check all answers together, then each level of a factor that has worths of its own."""
    counted, free = answers.weights > 0, predictor.free_terms
    if "Intercept" in free:
        _check(answers, np.flatnonzero(counted), "")
    elif "Intercept" in predictor.encoding.terms:
        return  # item covariates tie the base level's worths together
    for name in predictor.encoding.levels:
        if any(term in (str(name), f"C({name})") or term.startswith(f"C({name},") for term in free):
            codes, levels = level_codes(covariates.table[name])
            for code in np.unique(codes):
                rows = np.flatnonzero(counted & (codes == code)[covariates.sets][answers.sets])
                _check(answers, rows, f" where {name} is {quote(levels[code])}")


def never_compared(predictor: LabelledPredictor, answers: Answers, notes: list[str]) -> np.ndarray:
    """Mark the items whose worth is only the prior's, and warn of them."""
    if predictor.function._slots is None and "Intercept" not in predictor.free_terms:
        return np.zeros(len(answers.items), dtype=bool)
    absent = answers.exposure() == 0
    if absent.any():
        named = listing(answers.items[at] for at in np.flatnonzero(absent))
        message = (
            f"No comparison includes {named}, so the worth shown is only the prior's mean, and the "
            "leaderboard gives it no rank. Leave such items out of items=."
        )
        notes.append(warn(message))
    return absent


def _components(count: int, edges: tuple[np.ndarray, np.ndarray], kind: str) -> np.ndarray:
    from scipy.sparse import csgraph, csr_array

    nodes = max(count, *(int(part.max(initial=0)) + 1 for part in edges))
    graph = csr_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(nodes, nodes))
    graph.sum_duplicates()  # SciPy 1.13.0 keeps repeated edges, and then never returns
    return csgraph.connected_components(graph, connection=kind)[1]


def _closely_linked(count: int, edges: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether a few wins lead from the first item to all and back, which needs no SciPy."""
    for sources, targets in (edges, edges[::-1]):
        reached = np.arange(max(count, *(int(part.max(initial=0)) + 1 for part in edges))) == 0
        for _ in range(12):
            reached[targets[reached[sources]]] = True
        if not reached[:count].all():
            return False
    return True


def _check(answers: Answers, rows: np.ndarray, where: str) -> None:
    items, count = answers.items, len(answers.items)
    # A small share of the rows nearly always settles it.
    for chosen in (rows[:: max(1, len(rows) // (30 * count))], rows):
        edges = answers.wins(chosen)
        if len(edges[0]) < 100_000 and _closely_linked(count, edges):
            return
        strong = _components(count, edges, "strong")
        if (strong[:count] == strong[0]).all():
            return

    def named(marks: np.ndarray) -> str:
        return listing(items[at] for at in np.flatnonzero(marks[:count]).tolist())

    absent = ~np.isin(np.arange(count), np.concatenate(edges))
    weak = _components(count, edges, "weak")[:count]
    if absent.any():
        cause = f"no comparison includes {named(absent)}"
    elif (weak != weak[0]).any():
        apart = weak != np.bincount(weak).argmax()
        cause = f"the comparisons are disconnected: none links {named(apart)} with {named(~apart)}"
    else:
        cause = _one_sided(strong, edges, count, named)
    raise DataError(
        f"The worths have no finite estimate{where}: {cause}. Drop or merge those items"
        f"{' or levels' * bool(where)}, add data, or {RIDGE_REMEDY}."
    )


def _one_sided(
    strong: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    count: int,
    named: Callable[[np.ndarray], str],
) -> str:
    """Name the smaller of the groups that the other items never beat, or never lose to."""
    options = []
    for (source, target), verb, place in (
        (edges, "lose{} to", "first"),
        (edges[::-1], "beat{}", "last"),
    ):
        real = np.arange(len(strong)) < count
        real[target[source < count]] = True  # the stepping stones that an item leads to
        crossing = real[source] & (strong[source] != strong[target])
        unbeaten = ~np.isin(strong[:count], strong[target[crossing]])
        ending, who = ("s", "it") if unbeaten.sum() == 1 else ("", "they")
        fact = f"never {verb.format(ending)} the other items ({who} always come{ending} {place})"
        options.append((unbeaten.sum(), f"{named(unbeaten)} {fact}"))
    return min(options, key=lambda option: option[0])[1]
