"""What a reader made of each column of a file."""

from collections.abc import Hashable
from typing import Literal, NamedTuple, get_args

import pandas as pd

Role = Literal["answer", "item", "task", "respondent", "shown", "weight", "tool", "covariate"]
ROLES: tuple[Role, ...] = get_args(Role)


class Reading(NamedTuple):
    """How a file was read.

    Attributes:
        layout: The file's layout, in words.
        columns: Each column's name, its role, and what it was taken to hold.
        options: The reader's options that leave nothing of this reading to a guess.
    """

    layout: str = ""
    columns: tuple[tuple[Hashable, Role, str], ...] = ()
    options: tuple[tuple[str, object], ...] = ()

    def table(self) -> pd.DataFrame:
        """Return a row for each column."""
        return pd.DataFrame(self.columns, columns=["column", "role", "holds"]).set_index("column")
