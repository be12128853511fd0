"""JSON and JSON Lines, as a table with a row for each record."""

import json
import re
from collections.abc import Hashable, Iterator
from typing import Any

import pandas as pd

from rankjax.data.readers.cells import clean_cells
from rankjax.data.readers.exports import bracketed_parts
from rankjax.data.readers.files import File, check_shape, library_errors
from rankjax.data.readers.records import Notes, Options, Part, Sheet
from rankjax.data.readers.words import tidy
from rankjax.errors import DataError, listing, quote

_START = re.compile(rb'\s*(```\w*\s*)?(\[\s*[{\[]|\{\s*")')
_GAP = re.compile(r"(?:[\s,\x1e\ufeff]+|```\w*)*+")
_SUFFIXES = (".json", ".jsonl", ".ndjson")
_OPTIONS = ("encoding", "decimal", "skip_rows", "missing", "text")


def is_json(text: bytes, suffix: str) -> bool:
    """Tell JSON by its start; with the right suffix, damaged JSON too."""
    opens = suffix in _SUFFIXES and text[:200].lstrip().startswith((b"{", b"[", b"/"))
    return opens or _START.match(text) is not None


def read_json(file: File, options: Options, notes: Notes) -> Sheet:
    """Read records. Nested objects become columns, and lists stay as their JSON text."""
    options.allow_only("a JSON file", "sheet", "orient", *_OPTIONS)
    with library_errors("JSON"):
        lines, values = _documents(file.content.decode())
        if len(values) == 1 and not _is_one_line(values[0], file, options):
            values = _records(values[0], options, notes)
            lines = list(range(1, len(values) + 1))
        else:
            options.allow_only("JSON Lines", *_OPTIONS)
        skipped = set(options.skip_rows or ())
        if skipped:
            values = [value for at, value in zip(lines, values, strict=True) if at not in skipped]
            lines = [at for at in lines if at not in skipped]
        columns, parts = {}, dict[Hashable, Part]()
        for path, cells in _columns(_objects(values, lines), ()):
            if (name := ".".join(path)) in columns:
                raise DataError(f"Two fields are both named {quote(name)}. Rename one of them.")
            columns[name] = pd.Series(_exact(cells))
            if len(path) > 1:
                parts[name] = Part(".".join(path[:-1]), path[-1])
    if not columns:
        raise DataError("The JSON file holds no records. Check the export.")
    frame = pd.DataFrame(columns)
    frame.index = pd.Index(lines) if options.file_rows else frame.index
    parts |= {frame.columns[at]: part for at, part in bracketed_parts(list(columns)).items()}
    return Sheet(frame=clean_cells(frame, options, ",", True, notes), parts=parts)


def _documents(text: str) -> tuple[list[int], list[object]]:
    """Return the values that follow one another in the text, and the line where each starts."""
    decode = json.JSONDecoder(object_pairs_hook=_distinct_keys, strict=False).raw_decode
    lines, values, line, start, end = list[int](), list[Any](), 1, 0, 0
    while (at := _GAP.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, start = line + text.count("\n", start, at), at
        try:
            value, end = decode(text, at)
        except json.JSONDecodeError as error:
            where = f"line {error.lineno:,}, character {error.colno:,}"
            if values and error.lineno != line:
                where = f"the record that starts in line {line:,}"
            raise DataError(
                f"The file is not valid JSON in {where}: {error.msg.removesuffix(' at')}. Correct "
                "it, or export the file again if it was cut short."
            ) from None
        lines.append(line)
        values.append(value)
    return lines, values


def _distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, value in pairs:
            if fields[key] is not value and fields[key] != value:
                raise DataError(
                    f"A JSON object gives {quote(key)} both as {quote(value)} and as "
                    f"{quote(fields[key])}. Keep one of them."
                )
    return fields


def _is_one_line(value: Any, file: File, options: Options) -> bool:
    """Whether the file is JSON Lines with a single record, whose fields may well be lists."""
    plain = options.sheet is None and options.orient is None and isinstance(value, dict)
    whole_table = plain and {"columns", "data"} <= value.keys()
    one_line = file.suffix in _SUFFIXES[1:] and b"\n" not in file.content.strip()
    return plain and one_line and not whole_table


def _records(value: object, options: Options, notes: Notes) -> list[object]:
    """Find the rows of one document, in any of the shapes that pandas and R write."""
    key = options.sheet
    nested = isinstance(value, dict) and _all(list(value.values()), dict)
    if options.orient is not None and not nested:
        raise DataError("orient= applies to JSON with objects inside an object. Leave it out.")
    if not isinstance(value, dict):
        if key is not None:
            raise DataError("sheet= does not apply to JSON that holds one list. Leave it out.")
        return value if isinstance(value, list) else [value]
    names, rows = value.get("columns"), value.get("data")
    if isinstance(names, list) and _all(rows, list) and _all(names, str | int):
        return [dict(zip(map(str, names), row, strict=True)) for row in rows]  # type: ignore[union-attr]
    tables = {name: own for name, own in _lists(value, "") if _all(own, dict)}
    lengths = {len(own) if isinstance(own, list) else -1 for own in value.values()}
    if not tables and len(value) > 1 == len(lengths) and -1 not in lengths:
        return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    tables = tables or {name: own for name, own in _lists(value, "") if _all(own, list)}
    if key is None and tables.keys() == {"schema.fields", "data"}:
        key = "data"
    if key is not None or tables:
        if key not in tables and (key is not None or len(tables) > 1):
            raise DataError(
                f"The JSON file has the lists of records {listing(tables) or '(none)'}. Choose "
                f"one, as in sheet={next(iter(tables), 'data')!r}."
            )
        chosen = next(iter(tables)) if key is None else str(key)
        notes.add(f"The records under {quote(chosen)} were read.")
        return tables[chosen]
    if not nested:
        return [value]
    if (options.orient or _orientation(value, notes)) == "index":
        return [{"key": name} | own for name, own in value.items()]
    rows = dict.fromkeys(name for own in value.values() for name in own)
    keyed = not all(map(str.isdigit, rows)) and "key" not in value
    return [
        ({"key": row} if keyed else {}) | {name: own.get(row) for name, own in value.items()}
        for row in rows
    ]


def _orientation(value: dict[str, dict[str, object]], notes: Notes) -> str:
    """Tell whether the outer keys name columns or rows, by the keys and then by the cells."""
    outer, inner = list(value), list(dict.fromkeys(x for own in value.values() for x in own))
    if _count_from_zero(inner) != _count_from_zero(outer):
        return "columns" if _count_from_zero(inner) else "index"
    numbered = [all(map(str.isdigit, keys)) for keys in (outer, inner)]
    # pandas writes every cell, and no objects below the second level.
    cells = [[own.get(name) for name in inner] for own in value.values()]
    if any(len(own) < len(inner) or dict in map(type, own.values()) for own in value.values()):
        return "columns" if numbered == [False, True] else "index"
    across = [list(own) for own in zip(*cells, strict=True)]
    for are_rows in (_mix_types, _hold_ranks):
        if are_rows(cells) != are_rows(across):
            return "index" if are_rows(cells) else "columns"
    if numbered[0] != numbered[1]:
        return "index" if numbered[0] else "columns"
    orient, other = ("columns", "index") if len(inner) > len(outer) else ("index", "columns")
    notes.doubt(
        f"The JSON file's outer keys, {listing(outer, 3)}, were read as the names of "
        f"{'rows' if orient == 'index' else 'columns'}. Pass orient={orient!r} to confirm it, or "
        f"orient={other!r} to transpose the table."
    )
    return orient


def _count_from_zero(keys: list[str]) -> bool:
    return set(keys) == set(map(str, range(len(keys))))


def _mix_types(lines: list[list[object]]) -> bool:
    """A row may hold both words and numbers, but a column seldom does."""
    kinds = [{isinstance(cell, str) for cell in line if cell is not None} for line in lines]
    return 2 * sum(len(own) > 1 for own in kinds) > len(lines)


def _hold_ranks(lines: list[list[object]]) -> bool:
    """A ranking repeats no rank and no item, but a column of them does."""
    filled = [[str(cell) for cell in line if cell is not None] for line in lines]
    return all(len(set(own)) == len(own) for own in filled)


def _lists(value: dict[str, object], above: str) -> Iterator[tuple[str, list[object]]]:
    for name, own in value.items():
        if isinstance(own, list):
            yield above + name, own
        elif isinstance(own, dict) and len(value) < 20:  # more are records under their keys
            yield from _lists(own, f"{above}{name}.")


def _all(values: object, kind: Any) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(x, kind) for x in values)


def _objects(values: list[object], lines: list[int]) -> list[object]:
    if _all(values, list):
        return [{"values": value} for value in values]
    for line, value in zip(lines, values, strict=True):
        if not isinstance(value, dict):
            raise DataError(
                f"Row {line:,} of the JSON file is {quote(value)}, not an object with named "
                f"fields. Correct it, or pass skip_rows=[{line}]."
            )
    return values


def _columns(
    records: list[Any], above: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], list[object]]]:
    names = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, records)) for name in keys)
    check_shape(len(records), len(names))
    for name in names:
        cells, path = [record.get(name) for record in records], (*above, tidy(name))
        kinds = set(map(type, cells)) - {type(None)}
        if kinds == {dict}:
            yield from _columns([cell or {} for cell in cells], path)
        else:
            # As text, true stays apart from 1.
            plain = not kinds & {dict, list} and (bool not in kinds or len(kinds) == 1)
            yield path, cells if plain else list(map(_as_cell, cells))


def _as_cell(cell: object) -> Any:
    if cell in ([], {}):
        return None
    return json.dumps(cell, ensure_ascii=False) if isinstance(cell, dict | list | bool) else cell


def _exact(cells: list[object]) -> list[object]:
    """Make long identifiers text where a gap would turn them into rounded floats."""
    if None in cells and any(type(cell) is int and abs(cell) > 2**53 for cell in cells):
        return [cell if cell is None else str(cell) for cell in cells]
    return cells
