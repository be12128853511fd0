"""Find a public data set in ``RANKJAX_DATA``, or download and cache its published file."""

import os
from pathlib import Path

import pandas as pd

from rankjax.errors import DataError, ignoring
from rankjax.files import cache_root

BASE_URL = "https://raw.githubusercontent.com/cran/"


class _WebPage(Exception):
    """What came in place of a data file is a page for a browser."""


def local_table(name: str) -> pd.DataFrame | None:
    """Read a CSV file from the folder that ``RANKJAX_DATA`` names, if it is there."""
    folder = os.path.expanduser(os.environ.get("RANKJAX_DATA", ""))
    if folder and (Path(folder) / name).is_file():
        return pd.read_csv(Path(folder) / name)
    return None


def published_table(address: str, sha256: str, local_name: str) -> pd.DataFrame:
    """Read the one table in an R data file, downloaded once and checked against its checksum."""
    import pooch
    import rdata

    remedy = f"Try again online, or put {local_name} in a folder and set RANKJAX_DATA to it."
    try:
        path = pooch.retrieve(
            BASE_URL + address,
            known_hash=f"sha256:{sha256}",
            fname=address.rsplit("/", 1)[-1],
            path=cache_root() / "data",
            downloader=_download,
        )
    except _WebPage:
        raise DataError(
            f"{BASE_URL + address} gave a web page in place of the data. A proxy, a firewall or "
            f"a network's sign-in page is probably in the way. {remedy}"
        ) from None
    except ValueError:
        raise DataError(
            f"The file at {BASE_URL + address} does not match its checksum. {remedy}"
        ) from None
    except OSError as error:
        raise DataError(
            f"{BASE_URL + address} could not be downloaded ({_cause(error)}). {remedy}"
        ) from None
    with ignoring(UserWarning):  # old files name no text encoding
        (table,) = rdata.read_rda(path).values()
    frame = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
    return frame.rename(columns=str).rename_axis(columns=None).reset_index(drop=True)


def _download(url: str, output: str, owner: object) -> None:
    import pooch

    pooch.HTTPDownloader()(url, output, owner)
    with open(output, "rb") as file:
        if file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<"):
            raise _WebPage


def _cause(error: OSError) -> str:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status == 407 or type(error).__name__ == "ProxyError":
        return "the proxy refused the connection"
    return f"HTTP status {status}" if status else type(error).__name__
