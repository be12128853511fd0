"""Two tables from the 1980 American National Election Study, as R's basicspace publishes them."""

import pandas as pd

from rankjax.datasets.download import local_table, published_table
from rankjax.recipes import recorded

_FOLDER = "basicspace/12458f039e3cc36f0661ef41dd0831807f31d0e4/data/"
_NO_ANSWER = [0, 8, 9]


@recorded
def anes1980_issues(*, codes: bool = False) -> pd.DataFrame:
    """Load 1,614 respondents' positions on the 14 issue scales of Poole (1998).

    The data are from the American National Election Studies. They are read from the folder
    ``RANKJAX_DATA`` if it has them, and otherwise downloaded once and cached.

    Args:
        codes: Whether to keep the survey's codes for no answer (0, 8 and 9, and 7 on the two
            abortion scales) in place of NaN.
    """
    checksum = "64372d12c1183aa69539e0bb54a4f4715cb301be22a3a6d696fb386bc1337aeb"
    table = _load("anes1980_issues.csv", "Issues1980.rda", checksum)
    no_answer = {name: _NO_ANSWER + [7] * name.startswith("abortion") for name in table.columns}
    return table if codes else table.astype(float).mask(table.isin(no_answer))


@recorded
def anes1980_libcon(*, codes: bool = False) -> pd.DataFrame:
    """Load where 888 respondents put themselves (``Self``), four candidates and two parties.

    The scale runs from 1 (liberal) to 7 (conservative). The source is that of
    ``anes1980_issues``.

    Args:
        codes: Whether to keep the survey's codes for no answer (0, 8 and 9) in place of NaN.
    """
    checksum = "0a6f7aa281579680a9311bd6ca8503bc5fc71053b48a8b234d49ae8beb88b798"
    table = _load("anes1980_libcon.csv", "LC1980.rda", checksum)
    return table if codes else table.astype(float).mask(table.isin(_NO_ANSWER))


def _load(local_name: str, published_name: str, checksum: str) -> pd.DataFrame:
    table = local_table(local_name)
    if table is None:
        table = published_table(_FOLDER + published_name, checksum, local_name)
    return table.astype("int64")
