"""Results, data sets and designs as files that hold data and no code."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rankjax.errors import DataError
from rankjax.storage import archive
from rankjax.storage.reading import Reader
from rankjax.storage.users_code import UsersCode
from rankjax.storage.writing import Writer

if TYPE_CHECKING:
    from rankjax.preference.families.base import Family


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write a result, data set or design, or a list or dict of them, to one file.

    The file is a zip of JSON and NumPy arrays. It replaces an existing one only once it is whole.
    A fit holds the rows that it was fitted to, with all their columns.

    Example:
        >>> import rankjax as rj
        >>> rj.save(rj.fit_pattern(rj.datasets.simulated_survey(), "age"), "fit.rankjax")
        >>> worths = rj.load("fit.rankjax").worths({"age": "55+"})
    """
    if isinstance(result, str | os.PathLike):
        raise DataError("save takes the result first and then the path: save(fit, 'fit.rankjax').")
    target, writer = _as_path(path), Writer()
    root = writer.node(result)
    archive.write(target, {"root": root, "objects": writer.objects}, writer.arrays)


def load(
    path: str | os.PathLike[str],
    *,
    model: "Family | None" = None,
    loglik: Callable[[Any, Any], Any] | None = None,
    init: Any = None,
) -> Any:
    """Read what ``save`` wrote. No code in the file is run.

    Your own functions are not in the file. Estimates, errors, worths and plots work without them;
    what evaluates the likelihood again needs them, and they are checked against the saved fit.

    Args:
        path: The file.
        model: The family of your own that the fit used.
        loglik: The function that ``fit_custom`` was given.
        init: Its parameters, if they are a class of your own whose methods ``loglik`` calls.
    """
    source, code = _as_path(path), UsersCode(model, loglik, init)
    with archive.opened(source) as contents:
        reader = Reader(contents, code)
        result = reader.read()
    code.check(reader.objects)
    return result


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DataError("path must name a file, such as 'fit.rankjax'.")
    return Path(os.path.expanduser(path))
