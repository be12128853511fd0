"""Find a public data set in ``RANKJAX_DATA``, or download and cache its published file."""

import os
import warnings
from pathlib import Path

import pandas as pd

from rankjax.errors import DataError

BASE_URL = "https://raw.githubusercontent.com/cran/"


def local_table(name: str) -> pd.DataFrame | None:
    """Read a CSV file from the folder that ``RANKJAX_DATA`` names, if it is there."""
    folder = os.environ.get("RANKJAX_DATA")
    if folder and (Path(folder) / name).is_file():
        return pd.read_csv(Path(folder) / name)
    return None


def published_table(address: str, sha256: str, local_name: str) -> pd.DataFrame:
    """Read the one table in an R data file, downloaded once and checked against its checksum."""
    import platformdirs
    import pooch
    import rdata

    root = os.environ.get("RANKJAX_CACHE") or platformdirs.user_cache_dir("rankjax")
    remedy = f"Try again online, or put {local_name} in a folder and set RANKJAX_DATA to it."
    try:
        path = pooch.retrieve(
            BASE_URL + address,
            known_hash=f"sha256:{sha256}",
            fname=address.rsplit("/", 1)[-1],
            path=Path(root) / "data",
        )
    except ValueError:
        raise DataError(
            f"The file at {BASE_URL + address} does not match its checksum. {remedy}"
        ) from None
    except OSError as error:
        raise DataError(
            f"{BASE_URL + address} could not be downloaded ({type(error).__name__}). {remedy}"
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # old files name no text encoding
        (table,) = rdata.read_rda(path).values()
    frame = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
    return frame.rename(columns=str).rename_axis(columns=None).reset_index(drop=True)
