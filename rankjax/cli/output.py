"""What a subcommand has to say, as text, as JSON, or as a folder of files."""

import contextlib
import json
import math
import os
import shutil
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rankjax import __version__, storage
from rankjax.cli.page import Invocation, command_page
from rankjax.cli.wording import in_flags, reworded
from rankjax.data.csv_output import write_csv
from rankjax.errors import DataError, message_of, warn
from rankjax.files import hidden_beside, replace_together
from rankjax.inference.report import Report, Summary

Table: TypeAlias = pd.DataFrame | pd.Series

_FIGURES = ["n_obs", "n_dropped", "converged", "loglik", "deviance", "aic", "bic", "classes", "r2"]
_FIGURES += [
    "residual_q",
    "residual_df",
    "residual_pvalue",
    "design_df",
    "likelihood",
    "loglik_error",
]
_DPI = 120


@dataclass(kw_only=True)
class Output:
    """A subcommand's results. Tables and plots are made only if they are asked for.

    Attributes:
        reading: What the reader chose.
        sections: The readable result.
        result: The fit whose headline figures go in the JSON.
        saved: What a saved file holds, if that is more than the result.
        tidy: Makes the main table.
        tables: Further tables, for the JSON and the folder.
        row_tables: Tables with a row a respondent, for the folder alone.
    """

    reading: list[str]
    sections: list[str]
    result: Any
    saved: object = None
    tidy: Callable[[], Table]
    tables: dict[str, Callable[[], Table]] = field(default_factory=dict)
    row_tables: dict[str, Callable[[], Table]] = field(default_factory=dict)
    plots: dict[str, Callable[[], Any]] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        """Write the file that ``rankjax.load`` reads."""
        storage.save(self.result if self.saved is None else self.saved, path)


def captioned(caption: str, table: Table) -> str:
    """Format a table as the library's summaries do."""
    return Summary._of(Report("", tables={caption: pd.DataFrame(table)}))


def beside(table: Table, frame: pd.DataFrame, rows: pd.Index | None = None) -> pd.DataFrame:
    """Put the file's other columns, such as an identifier, before a table of respondents.

    ``row`` counts the rows of data from 0; ``rows`` lists them all, if ``frame`` lacks some.
    """
    joined = pd.concat([frame, table], axis=1)
    places = (frame.index if rows is None else rows).get_indexer(joined.index)
    return joined.set_axis(pd.Index(places, name="row"))


def as_text(output: Output, flags: Mapping[str, str]) -> str:
    """Return the reader's choices and then the summaries, whose notes name flags."""
    reading = (in_flags(line, flags) for line in output.reading)
    parts = ["\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in reading)]
    for section in output.sections:
        parts.append(
            Summary._of(reworded(section._source, flags))
            if isinstance(section, Summary)
            else section
        )
    return "\n\n".join(part for part in parts if part)


def make_tables(output: Output) -> dict[str, pd.DataFrame]:
    """Return the tidy table and the further ones. One of those that fails is only a warning."""
    return {"tidy": flat(output.tidy())} | {
        name: flat(table) for name, table in _made(output.tables, "table")
    }


def as_json(output: Output, tables: Mapping[str, pd.DataFrame], about: Mapping[str, object]) -> str:
    """Return strict JSON in ASCII, in which a number that is not finite is null."""
    figures = {name: _plain(value) for name, value in output.result._figures(_FIGURES).items()}
    records = {name: _records(table) for name, table in tables.items()}
    document = {"version": __version__, **about, "fit": figures, "tidy": records.pop("tidy")}
    return json.dumps(document | {"tables": records}, allow_nan=False, indent=2)


@contextlib.contextmanager
def prepared_folder(name: str) -> Iterator[Path]:
    """Make sure before the fit that a folder can be written; a failed run leaves none behind."""
    if not name:
        raise DataError("--out needs the name of a folder.")
    folder = Path(os.path.expanduser(name))
    new = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        yield folder
    except BaseException:
        for each in new:
            with contextlib.suppress(OSError):
                each.rmdir()
        raise


def write_files(
    folder: Path,
    output: Output,
    tables: Mapping[str, pd.DataFrame],
    text: str,
    inputs: list[str],
    run: Invocation,
    saving: Path | None,
) -> list[str]:
    """Write every file aside, and then replace all the old ones or none, ``saving`` among them."""
    with _writing(folder), tempfile.TemporaryDirectory(prefix=".rankjax-", dir=folder) as aside:
        staged = Path(aside)
        (staged / "summary.txt").write_text(text + "\n", "utf-8", "backslashreplace")
        for name, table in tables.items():
            write_csv(table, staged / f"{name}.csv")
        for name, table in _made(output.row_tables, "table"):
            write_csv(flat(table), staged / f"{name}.csv")
        figures = dict(_made(output.plots, "plot"))
        for name, figure in figures.items():
            figure.savefig(staged / f"{name}.png", dpi=_DPI)
        try:
            output.save(staged / "result.rankjax")
        except DataError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            warn("The file 'result.rankjax' was left out. " + message_of(error))
        page = command_page(run, output.result, output.reading, output.sections, figures)
        (staged / "report.html").write_bytes(page.encode())
        names = sorted(os.listdir(staged))
        drafts: dict[Path, Path | None] = {folder / name: staged / name for name in names}
        # An earlier run's file must not stand in for one that this run left out.
        drafts |= {folder / name: None for name in _file_names(output) if name not in names}
        for target in drafts:
            _check_target(target, inputs)
        with _saved_aside(output, saving) as saved:
            _replace(
                {folder.resolve() / path.name: draft for path, draft in drafts.items()} | saved
            )
    return names


def _file_names(output: Output) -> list[str]:
    tables = [f"{name}.csv" for name in output.tables | output.row_tables]
    return [*tables, *(f"{name}.png" for name in output.plots), "result.rankjax"]


@contextlib.contextmanager
def _saved_aside(output: Output, path: Path | None) -> Iterator[dict[Path, Path]]:
    if path is None:
        yield {}
        return
    target = path.resolve()  # a link keeps pointing at the file
    draft = hidden_beside(target, "partial")
    try:
        output.save(draft)
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        yield {target: draft}
    finally:
        draft.unlink(missing_ok=True)


def _replace(drafts: Mapping[Path, Path | None]) -> None:
    try:
        replace_together(drafts)
    except OSError as error:
        named = {os.fspath(each) for each in (error.filename, error.filename2) if each}
        blocked = next((path for path in drafts if str(path) in named), None)
        if blocked is None:
            raise
        raise DataError(
            f"{str(blocked)!r} cannot be replaced: {error.strerror}. No file was changed. Close "
            "any program that has it open, or choose another --out."
        ) from None


def saving_path(name: str, inputs: list[str]) -> Path:
    """Make sure before the fit that ``--save`` names a file that may be written."""
    path = Path(os.path.expanduser(name))
    _check_target(path, inputs, "--save")
    with _writing(path.parent, "--save"):
        tempfile.TemporaryFile(dir=path.parent).close()
    return path


def _check_target(target: Path, inputs: list[str], flag: str = "--out") -> None:
    read = [path for path in map(os.path.expanduser, inputs) if os.path.exists(path)]
    if target.is_dir() or (target.exists() and any(map(target.samefile, read))):
        what = "a folder" if target.is_dir() else "an input file"
        raise DataError(f"{str(target)!r} is {what}, and would be replaced. Choose another {flag}.")


@contextlib.contextmanager
def _writing(folder: Path, flag: str = "--out") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "It is a file" if isinstance(error, FileExistsError) else error.strerror
        raise DataError(
            f"The folder {str(folder)!r} cannot be written: {reason}. Choose another {flag}."
        ) from None


def _made(makers: Mapping[str, Callable[[], Any]], kind: str) -> Iterator[tuple[str, Any]]:
    for name, make in makers.items():
        try:
            made = make()
        except DataError as error:
            warn(f"The {kind} {name!r} was left out. " + message_of(error))
        else:
            yield name, made


def flat(table: Table) -> pd.DataFrame:
    """Turn row labels into columns, and give every column a name of its own."""
    frame = pd.DataFrame(table)
    unlabelled = frame.index.names == [None] and frame.index.dtype.kind == "i"
    frame = frame.reset_index(drop=unlabelled, allow_duplicates=True)
    names: list[str] = []
    for column in reversed(frame.columns):
        name = " ".join(map(str, column)).strip() if isinstance(column, tuple) else str(column)
        while name in names:
            name += "_"
        names.append(name)
    return frame.set_axis(names[::-1], axis=1)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.itertuples(index=False, name=None)
    return [dict(zip(table.columns, map(_plain, row), strict=True)) for row in rows]


def _plain(value: object) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bool | int | str):
        return value
    return None if pd.isna(value) is True else str(value)
