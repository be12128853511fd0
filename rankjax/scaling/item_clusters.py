"""How many of a design's clusters answered each issue or placed each stimulus."""

from dataclasses import replace

import numpy as np

from rankjax.errors import listing, warn
from rankjax.scaling.answers import ScaleAnswers
from rankjax.survey.domains import domain_degrees, holding, joined
from rankjax.survey.fits import DesignCovariance

_FEW_CLUSTERS = 10


def limited_by_items(found: DesignCovariance, answers: ScaleAnswers) -> DesignCovariance:
    """Give each item's parameters the degrees of freedom of the clusters that answered it.

    The parameters run through the items once for each term.
    """
    assert answers.design is not None
    weighting, items = answers.design._weighting, answers.items
    answered, parts = answers.kept.copy(), []
    for column in answers.values.T:
        answered[answers.kept] = ~np.isnan(column)
        parts.append(holding(weighting, np.zeros(len(answered), dtype=np.int64), 1, answered))
    held, owners = joined(parts), np.arange(len(found.cov)) % len(items)
    singleton, notes = held.singleton[owners], []
    if singleton.any():
        notes.append(
            f"One cluster alone answered {listing(items[held.singleton])}, whose parameters "
            "therefore have no standard errors. Leave it out with items=."
        )
    few = (held.clusters <= _FEW_CLUSTERS) & (held.df < found.df) & ~held.singleton
    if few.any():
        notes.append(
            f"At most {held.clusters[few].max()} clusters answered {listing(items[few])}. The "
            "intervals have their degrees of freedom, but may still be too short."
        )
    spreads = np.diag(found.cov) * held.clusters[owners]
    return replace(
        found,
        cov=np.where(singleton[:, None] | singleton, np.nan, found.cov),
        degrees=domain_degrees(weighting, held, owners, spreads),
        notes=(*found.notes, *map(warn, notes)),
    )
