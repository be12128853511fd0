"""Name what rests on too few clusters."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from rankjax.errors import listing

Labels: TypeAlias = Sequence[Hashable] | np.ndarray | pd.Index
Blame = Callable[[np.ndarray], str]
"""Names the items or levels that one cluster alone saw, given each row's cluster."""


def singleton_note(names: Labels, unit: str = "cluster", cause: str = "") -> str:
    """Name parameters whose variances were filled in. ``cause`` is the item or level to blame."""
    return (
        f"{f'One {unit} alone saw {cause}. ' if cause else ''}The estimate of {listing(names, 6)} "
        f"rests on one {unit}, so the variation between {unit}s cannot be measured for it. Its "
        f"standard error takes that {unit}'s rows as independent, and may be too small; its "
        "interval has about one degree of freedom. Merge rare items or levels."
    )
