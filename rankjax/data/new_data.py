"""Check that new data hold the columns that a fit reads."""

import difflib
from collections.abc import Hashable, Iterable

import pandas as pd

from rankjax.errors import DataError, listing, quote


def fitted_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    """Return the names as a list, or say which of them the new data lack."""
    needed = list(names)
    if lacking := [name for name in needed if name not in frame.columns]:
        spare = {str(name).lower(): name for name in frame.columns[:5000] if name not in needed}
        close = difflib.get_close_matches(str(lacking[0]).lower(), spare, n=1)
        rename = f", or rename {quote(spare[close[0]])} to {quote(lacking[0])}" if close else ""
        noun, pronoun = ("column", "it") if len(lacking) == 1 else ("columns", "them")
        raise DataError(
            f"The new data lack the {noun} {listing(lacking)}, which the fit uses. "
            f"Add {pronoun}{rename}."
        )
    return needed
