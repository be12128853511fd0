"""Replicates made from strata and clusters: jackknives, random groups, half-samples, bootstrap."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankjax.data.frames import check_choice, check_count
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, quote
from rankjax.survey.hadamard import hadamard, hadamard_order
from rankjax.survey.replication import (
    MAX_REPLICATES,
    Center,
    DeleteOneFactors,
    Replication,
    StackedFactors,
    StoredFactors,
    check_fay,
    check_table,
)
from rankjax.survey.sampling import Sampling

_FORMS: dict[str, list[str | None]] = {
    "jackknife": [None],
    "random_groups": [None, "conservative"],
    "brr": [None, "complement", "average", "difference"],
    "bootstrap": [None],
}
_FEWER = "Ask for fewer replicates, or use linearisation."
_LATER_GROUPS = 200


def make_replication(
    sampling: Sampling,
    method: str,
    *,
    replicates: int | None = None,
    form: str | None = None,
    fay: float | None = None,
    center: Center = None,
    seed: int | None = None,
) -> Replication:
    """Check the options of a replicate method and build its factors."""
    check_choice("method", method, _FORMS)
    check_choice(f"With method {method!r}, form", form, _FORMS[method])
    check_choice("center", center, [None, "mean", "estimate"])
    fay = check_fay(fay, method)
    if replicates is not None:
        replicates = check_count("replicates", replicates, 2, MAX_REPLICATES)
    if seed is not None:
        seed = check_count("seed", seed, 0)
    if center is not None and form in ("difference", "conservative"):
        raise DataError(f"form={quote(form)} fixes its own centre. Leave center= out.")
    if method == "jackknife" and replicates is None:
        if seed is not None:
            raise DataError("The delete-one jackknife is not random. Leave seed= out.")
        made = _delete_one(sampling)
    elif sampling.single_cluster == "center" and sampling.lonely.any():
        raise DataError(
            "single_cluster='center' works with linearisation and the delete-one jackknife only. "
            "Use one of those, choose 'certain' or 'average', or merge strata."
        )
    elif method == "bootstrap":
        made = _bootstrap(sampling, replicates or 500, seed or 0, center)
    elif method == "brr":
        made = _half_samples(sampling, replicates, form, fay, seed)
    else:
        made = _groups(sampling, method, replicates or _default_groups(sampling), form, seed)
    if sampling.later:
        made = _with_later_stages(sampling, made, form, center)
    return made if center is None else replace(made, center=center)


def _with_later_stages(
    sampling: Sampling, first: Replication, form: str | None, center: Center
) -> Replication:
    """Add a jackknife of each later stage, for the variance that the first's correction omits."""
    if center == "mean" or form in ("difference", "conservative"):
        raise DataError(
            "The replicates of several stages deviate from the full estimate. Leave out "
            f"{'center=' if center else 'form='}."
        )
    parts = [first] if first.scales.any() else []
    for stage in sampling.later:
        few = stage.sizes[stage.multipliers > 0].sum() <= _LATER_GROUPS
        exact = few or (stage.single_cluster == "center" and stage.lonely.any())
        parts.append(
            _delete_one(stage) if exact else _groups(stage, "jackknife", _LATER_GROUPS, None, None)
        )
    units = sampling.later[-1].clusters
    rows = np.unique(units, return_index=True)[1]
    counts = tuple(len(part.scales) for part in parts)
    factors: Any = tuple(part.factors for part in parts)
    added = sum(counts[-len(sampling.later) :])
    return replace(
        first,
        description=f"{first.description}, and {added:,} of later stages",
        blocks=units,
        factors=StackedFactors(factors, tuple(part.blocks[rows] for part in parts), counts),
        scales=np.concatenate([part.scales for part in parts]),
        center="estimate",
    )


def _default_groups(sampling: Sampling) -> int:
    """24, or as many as can each hold a cluster of every stratum that adds variance."""
    most = sampling.sizes[sampling.multipliers > 0].min(initial=len(sampling.strata))
    return int(np.clip(most, 2, 24))


def _delete_one(sampling: Sampling) -> Replication:
    sizes, count = sampling.sizes, len(sampling.strata)
    shrink = np.where(sizes > 1, 1 - 1 / sizes, (1 - 1 / count) ** 2)
    scales = (sampling.multipliers * shrink)[sampling.strata]
    deleted = np.flatnonzero(scales) if scales.any() else np.arange(2)  # a census has no variance
    if len(deleted) > MAX_REPLICATES:
        raise DataError(
            f"Deleting each cluster in turn takes {len(deleted):,} replicates, past the limit of "
            f"{MAX_REPLICATES:,}. Pass replicates=100 to delete groups, or use linearisation."
        )
    kind = "stratified" if len(sizes) > 1 else "delete-one"
    return Replication(
        description=f"{kind} jackknife, {len(deleted):,} replicates",
        blocks=sampling.clusters,
        factors=DeleteOneFactors(deleted, sampling.strata, sizes),
        scales=scales[deleted],
        df=sampling.df,
        # A singleton cluster's replicate has no others to balance it, and would shift their mean.
        center="estimate" if (sizes[sampling.strata[deleted]] == 1).any() else "mean",
    )


def _groups(
    sampling: Sampling, method: str, count: int, form: str | None, seed: int | None
) -> Replication:
    sizes, varies = sampling.sizes, sampling.multipliers > 0
    if count > len(sampling.strata):
        raise DataError(
            f"{count} groups cannot be formed from {len(sampling.strata):,} clusters. Pass a "
            "smaller number as replicates=."
        )
    if method == "random_groups" and (varies & (sizes < count)).any():
        at = int(np.where(varies, sizes, count).argmin())
        raise DataError(
            f"Each of {count} random groups needs a cluster from every stratum, but "
            f"{sampling.name(at)} has {sizes[at]}. Lower replicates=, or use the jackknife."
        )
    groups = _positions(sampling, seed) % count
    blocks, first = combine_codes([(sampling.strata, len(sizes)), (groups, count)], len(groups))
    check_table(8 * count * len(first), "The replicate factors", _FEWER)
    strata = sampling.strata[first]
    members = np.zeros((count, len(sizes)))
    members[groups[first], strata] = np.bincount(blocks)
    inside = groups[first] == np.arange(count)[:, None]
    if method == "jackknife":
        table = _delete_group(inside, members[:, strata], sizes[strata], count)
        name, scale = "grouped jackknife", (count - 1) / count
    else:
        # Fan and others expand each group by the number of groups; small strata cannot bear that.
        table = inside * (sizes[strata] / np.bincount(blocks) if len(sizes) > 1 else float(count))
        name, scale = "random groups", 1 / (count * (count - 1))
    return _stored(
        sampling,
        blocks,
        strata,
        table,
        scale,
        description=f"{name}{f' ({form} form)' if form else ''}, {count:,} replicates",
        df=min(count - 1, sampling.df),
        center="mean",
        bias_scale=1 / (count - 1) if form else 0.0,
    )


def _delete_group(inside: np.ndarray, members: np.ndarray, sizes: np.ndarray, count: int) -> Any:
    """Kott's extended delete-a-group factors: a stratum smaller than ``count`` is only damped."""
    damping = np.sqrt(count / ((count - 1) * sizes * np.maximum(sizes - 1, 1)))
    small = np.where(inside, 1 - (sizes - 1) * damping, 1 + damping * members)
    return np.where(sizes < count, small, ~inside * sizes / np.maximum(sizes - members, 1))


def _half_samples(
    sampling: Sampling, replicates: int | None, form: str | None, fay: float, seed: int | None
) -> Replication:
    positions, pairs = _positions(sampling, seed), sampling.strata
    if len(sampling.sizes) == 1:
        pairs = _consecutive_strata(positions, replicates)
    count = int(pairs.max()) + 1
    order = hadamard_order(replicates or count + 1)
    if replicates not in (None, order):
        raise DataError(f"No balanced set of {replicates} half-samples is known here. Use {order}.")
    check_table(32 * order * max(count, order // 2), "The replicate factors", _FEWER)
    blocks, first = combine_codes([(pairs, count), (positions % 2, 2)], len(pairs))
    pair = pairs[first]
    # The constant column is left out, so that each half is in half of the replicates.
    chosen = (hadamard(order)[:, 1 + pair % (order - 1)] > 0) == (positions[first] % 2 == 0)
    sets = {None: [chosen], "complement": [~chosen]}.get(form, [chosen, ~chosen])
    expansion = np.bincount(pairs)[pair] / np.bincount(blocks)  # 2, unless the halves differ
    table = fay + (1 - fay) * expansion * np.concatenate(sets)
    details = [f"Fay {fay:g}"] * (fay > 0) + [f"{form} form"] * (form is not None)
    name = "balanced repeated replication" + (f" ({', '.join(details)})" if details else "")
    return _stored(
        sampling,
        blocks,
        sampling.strata[first],
        table,
        1 / (len(table) * (1 - fay) ** 2 * (4 if form == "difference" else 1)),
        description=f"{name}, {len(table):,} replicates",
        df=min(count, order - 1, sampling.df),
        center="complement" if form == "difference" else "estimate",
    )


def _consecutive_strata(positions: np.ndarray, replicates: int | None) -> np.ndarray:
    couples = len(positions) // 2
    if replicates is None or replicates - 1 > couples:
        raise DataError(
            "Half-samples need strata. Give the design strata=, or pass replicates= (a multiple "
            f"of 4, at most {couples + 1:,}) to form one stratum fewer from consecutive clusters."
        )
    return np.minimum(positions // 2, couples - 1) * (replicates - 1) // couples


def _bootstrap(sampling: Sampling, count: int, seed: int, center: Center) -> Replication:
    sizes, strata = sampling.sizes, sampling.strata
    check_table(count * len(strata), "The replicate factors", _FEWER)
    drawn_from = np.repeat(np.arange(len(sizes)), sizes - 1)
    starts, choices = (np.cumsum(sizes) - sizes)[drawn_from], sizes[drawn_from]
    generator = np.random.default_rng(seed)
    table = np.empty((count, len(strata)), dtype=np.uint8)
    for row in table:
        row[:] = np.bincount(starts + generator.integers(choices), minlength=len(strata))
    common = max(1.0, sampling.multipliers.max())
    shrink = np.sqrt(sampling.multipliers / common)
    slope = shrink * sizes / np.maximum(sizes - 1, 1)
    return Replication(
        description=f"Rao–Wu bootstrap, {count:,} replicates",
        bootstrap=True,
        blocks=sampling.clusters,
        factors=StoredFactors(table, 1 - shrink[strata], slope[strata]),
        scales=np.full(count, common / (count - (center != "estimate"))),
        df=min(count - 1, sampling.df),
        center="mean",
    )


def _positions(sampling: Sampling, seed: int | None) -> np.ndarray:
    """Line the clusters up stratum by stratum: in order, or shuffled within strata."""
    count = len(sampling.strata)
    if seed is None:
        return np.arange(count)
    return np.lexsort((np.random.default_rng(seed).random(count), sampling.strata)).argsort()


def _stored(
    sampling: Sampling,
    blocks: np.ndarray,
    strata: np.ndarray,
    table: np.ndarray,
    scale: float,
    **fields: Any,
) -> Replication:
    # One finite-population correction scales the sum; strata that need more are shrunk towards 1.
    common = sampling.multipliers.max()
    shrink = np.sqrt(sampling.multipliers / (common or 1))[strata]
    return Replication(
        blocks=blocks[sampling.clusters],
        factors=StoredFactors(table, 1 - shrink, shrink),
        scales=np.full(len(table), scale * common),
        **fields,
    )
