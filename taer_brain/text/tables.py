"""The one reader of tables, for transcripts and manifests: delimited text or JSON, as people save them."""

import json
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from taer_brain.errors import InputError
from taer_brain.text import delimited
from taer_brain.text.delimited import Line, Row
from taer_brain.text.reading import read_text

# Patterns for the `plain` names of columns. An earlier one is the better sign.
TEXT_COLUMNS = (
    r"text|transcripts?|transcription|sentence|words|wrd",
    r"reference|label|(raw|normali[sz]ed|reference|ref)(text|transcript|transcription)|textnormali[sz]ed|groundtruth",
)
_HEADER_LINES = 10


class Table(NamedTuple):
    header: list[str]  # empty if there is none
    rows: list[Row]
    delimiter: str | None = None  # None for JSON, whose cells may be any of its values


def read_table(path: Path, ids: str, contents: str, encoding: str | None = None, names: Collection[str] = ()) -> Table:
    """The header is the row with a column that matches the pattern `ids` and one that matches `contents`.

    `names` are ids to expect, which help where both the ids and the delimiter are spaces.
    """
    text = read_text(path, encoding)
    if path.suffix.lower() in (".json", ".jsonl") or re.match(r'\s*(\[\s*)?\{\s*"', text):
        return _json_table(path, text, ids)
    lines = delimited.filled_lines(text)
    if not lines:
        return Table([], [])
    likely = delimited.stated_delimiter(text) or delimited.likely_delimiter([line.text for line in lines])
    header, delimiter, first = _find_header(lines, likely, ids, contents)
    if delimiter == " ":
        return Table(header, delimited.split_at_names(lines[first:], names), delimiter)
    rows = delimited.split_rows(path, lines[first:], delimiter)
    if header:
        rows = [_fit(path, row, header, delimiter) for row in rows]
    return Table(header, rows, delimiter)


def plain(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def matching(header: Sequence[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(header) if re.fullmatch(pattern, plain(name))]


def unique(path: Path, items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in items:
        if name in found:
            raise InputError(f"{path} has {name!r} twice; remove or rename one")
        found[name] = value
    return found


def _find_header(lines: Sequence[Line], likely: str, ids: str, contents: str) -> tuple[list[str], str, int]:
    """The names of the columns, the delimiter, and how many lines come before the data."""
    # Two words of a title are no header of a table that has a delimiter.
    delimiters = delimited.DELIMITERS + " " * (likely == " ")
    for delimiter, (count, line) in product(delimiters, enumerate(lines[:_HEADER_LINES], 1)):
        header = delimited.split_line(line.text, delimiter)
        unsplit = len(header) == 1 and set(header[0]) & set(delimited.DELIMITERS)
        if matching(header, ids) and matching(header, contents) and not unsplit:
            return header, delimiter, count
    # In two columns, this could as well be a file whose text is the word "text".
    header = delimited.split_line(lines[0].text, likely)
    return (header, likely, 1) if len(header) > 2 and matching(header, contents) else ([], likely, 0)


def _fit(path: Path, row: Row, header: Sequence[str], delimiter: str) -> Row:
    """An unquoted text may hold the delimiter, but only in the last column can its end be told."""
    last = max(column for column, name in enumerate(header) if name.strip())
    fitted = delimited.ending_at(row, last, delimiter)
    if fitted is not row and not matching([header[last]], "|".join(TEXT_COLUMNS)):
        raise InputError(
            f"{path}, line {row.number}: there are more cells than the header has; "
            f"put quotes round a cell that holds {delimiter!r}"
        )
    return fitted


def json_values(path: Path, text: str) -> list[Any]:
    """One, or one for each line."""
    values = []
    decoder, position = json.JSONDecoder(object_pairs_hook=lambda items: unique(path, items)), 0
    try:
        while start := re.compile(r"\S").search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON ({error}); mend that place") from error
    return values


def _json_table(path: Path, text: str, ids: str) -> Table:
    """A record per line as in NeMo, a list of records, or ids to records or texts as in SpeechBrain."""
    records = [own for value in json_values(path, text) for own in (value if isinstance(value, list) else [value])]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f'{path} must hold a record for each file, as in {{"an id": {{"a field": "its value"}}}}')
    if len(records) == 1 and is_keyed(records[0], ids):
        records = [_with_id(name, value) for name, value in records[0].items()]
    header = list(dict.fromkeys(key for record in records for key in record))
    return Table(header, [Row(number, [own.get(key) for key in header]) for number, own in enumerate(records, 1)])


def is_keyed(record: dict[str, Any], ids: str) -> bool:
    """Whether its keys are ids, and not the names of one record's fields."""
    return all(isinstance(value, dict) for value in record.values()) or not matching(list(record), ids)


def _with_id(name: str, value: Any) -> dict[str, Any]:
    fields = value if isinstance(value, dict) else {"text": value}
    return {"id": name} | {key: own for key, own in fields.items() if plain(key) != "id"}
