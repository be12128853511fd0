"""Write a result's page to a file."""

import os
from pathlib import Path

from rankjax.errors import DataError
from rankjax.files import replacing
from rankjax.reports.contents import gather
from rankjax.reports.description import Reported
from rankjax.reports.page import render


def write_report(
    result: Reported,
    path: str | os.PathLike[str],
    title: str | None,
    check: bool | Reported | None,
) -> Path:
    """Refuse bad options and a path that cannot be written before any slow work."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DataError("report takes the name of a file, such as 'report.html'.")
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise DataError(
            f"A report is a web page, so {str(target)!r} must name a file that ends in .html. For "
            "a PDF, print the page from a browser."
        )
    _check_option(result, check)
    try:
        with replacing(target) as file:
            contents = gather(result, check)
            contents.title = contents.title if title is None else str(title)
            file.write(render(contents).encode())
    except OSError as error:
        raise DataError(
            f"{str(target)!r} cannot be written: {error.strerror}. Choose another path."
        ) from error
    return target.resolve()


def _check_option(result: Reported, check: bool | Reported | None) -> None:
    if check is None or check is False:
        return
    if not any(each._extras().check for each in (result, *result._extras().parts)):
        raise DataError("Only a preference fit has a check by simulation. Omit check=.")
    if check is not True and not (hasattr(check, "_report") and check._report().is_check):
        raise DataError(
            f"check takes True, False or what fit.check() returned, not a {type(check).__name__}."
        )
