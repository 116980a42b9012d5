"""True transcripts, from the tables that corpora and people keep them in."""

import json
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from taer_brain.data import tables
from taer_brain.data.tables import Row, read_text
from taer_brain.errors import InputError
from taer_brain.evaluation.words import normalise

__all__ = ["read_text", "read_transcripts", "texts_beside"]

# Column names without case, spaces and punctuation. An earlier pattern is the better sign.
ID_COLUMNS = (
    r"(audio|wav|sound|clip|recording|mp3|flac)?(file)?(path|name)|(audio|wav|sound)?file|audio|wav|clip|recording",
    r"(utt|utterance|file|audio|clip|segment|recording)?id|utt|key",
)
TEXT_COLUMNS = (
    r"text|transcripts?|transcription|sentence|words|wrd",
    r"reference|label|(raw|normali[sz]ed|reference|ref)(text|transcript|transcription)|textnormali[sz]ed|groundtruth",
)
_HEADER_LINES = 10
_CHOOSE = "choose with taer evaluate's --text-column, or add a header row that names `id` and `text`"


@dataclass(frozen=True)
class _Choices:
    text_column: str | None = None
    id_column: str | None = None
    encoding: str | None = None
    names: Collection[str] = ()


def read_transcripts(
    path: Path,
    *,
    text_column: str | None = None,
    id_column: str | None = None,
    encoding: str | None = None,
    names: Collection[str] = (),
) -> dict[str, str]:
    """Ids to texts, from a table, or from a folder of `<id>.txt` or LibriSpeech `*.trans.txt` files.

    A column is given by its name, or its number from 1. `names` are the audio's, which help where they hold spaces.
    """
    choices = _Choices(text_column, id_column, encoding, names)
    if not path.is_dir():
        texts = _read_table(path, choices)
    else:
        texts = {}
        for file in sorted(f for f in path.rglob("*") if f.suffix.lower() == ".txt" and f.name[0] != "."):
            own = file.relative_to(path).with_suffix("").as_posix()
            texts |= _read_table(file, choices) if own.endswith(".trans") else {own: _whole_text(file, encoding)}
    if not any(texts.values()):
        raise InputError(f"{path} holds no transcripts; write one line per file: its name, a tab and the text")
    return _in_both_forms(_by_endings(texts) | texts)


def texts_beside(audio: Iterable[Path]) -> dict[str, str]:
    """Ids to texts, from `<id>.txt` and LibriSpeech's `*.trans.txt` where they lie beside these files."""
    files = {file.resolve() for file in audio}
    texts: dict[str, str] = {}
    for folder in sorted({file.parent for file in files}):
        for table in sorted(folder.glob("[!.]*.trans.txt")):
            texts |= _read_table(table, _Choices())
    own = (file.with_suffix(".txt") for file in sorted(files))
    return _in_both_forms(texts | {file.stem: _whole_text(file) for file in own if file.is_file()})


def _whole_text(path: Path, encoding: str | None = None) -> str:
    return " ".join(read_text(path, encoding).split())


def _by_endings(texts: dict[str, str]) -> dict[str, str]:
    """Audio is also looked up without its leading folders, where that is not ambiguous."""
    found: dict[str, set[str]] = {}
    for name, text in texts.items():
        folders = name.split("/")
        for first in range(len(folders)):
            found.setdefault("/".join(folders[first:]), set()).add(text)
    return {ending: min(own) for ending, own in found.items() if len(own) == 1}


def _in_both_forms(texts: dict[str, str]) -> dict[str, str]:
    """macOS keeps an accent in a file's name as a character of its own."""
    composed = {unicodedata.normalize("NFC", name): text for name, text in texts.items()}
    return composed | {unicodedata.normalize("NFD", name): text for name, text in texts.items()}


def _read_table(path: Path, choices: _Choices) -> dict[str, str]:
    text = read_text(path, choices.encoding)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        header, rows = _json_rows(path, text)
    else:
        header, rows = _delimited_rows(path, text, choices)
    if not rows:
        return {}
    width = len(header) or max(len(row.cells) for row in rows)
    if choices.text_column:
        text_column = _chosen(path, choices.text_column, header, width)
    else:
        text_column = _text_column(path, header, rows)
    if choices.id_column:
        id_columns = [_chosen(path, choices.id_column, header, width)]
    else:
        named = [column for pattern in ID_COLUMNS for column in _matching(header, pattern)]
        id_columns = [column for column in named if column != text_column] or [int(text_column == 0)]
    return _by_ids(path, rows, id_columns, text_column)


def _by_ids(path: Path, rows: Sequence[Row], id_columns: Sequence[int], text_column: int) -> dict[str, str]:
    """Every column that tells the rows apart serves as their id, and the first wins."""
    texts: dict[str, str] = {}
    clashes = []
    for column in id_columns:
        table: dict[str, str] = {}
        for row in rows:
            name = tables.without_extension(_cell(row, column).strip('"').replace("\\", "/"))
            text = _cell(row, text_column)
            if name and table.setdefault(name, text) != text and normalise(table[name]) != normalise(text):
                clashes.append(f"{path} has two different transcripts for {name} (line {row.line}); keep one")
                break
        else:
            texts = table | texts
    if clashes and not texts:
        raise InputError(clashes[0])
    return texts


def _cell(row: Row, column: int) -> str:
    return " ".join(row.cells[column].split()) if column < len(row.cells) else ""


def _json_rows(path: Path, text: str) -> tuple[list[str], list[Row]]:
    """A record per line as in NeMo, a list of records, or ids to records or texts as in SpeechBrain."""
    records: list[Any] = []
    decoder, position = json.JSONDecoder(), 0
    try:
        while start := re.compile(r"\S").search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            records += value if isinstance(value, list) else [value]
        if len(records) == 1 and not any(_matching(list(records[0]), pattern) for pattern in ID_COLUMNS):
            keyed = records[0].items()
            records = [{"id": name} | (own if isinstance(own, dict) else {"text": own}) for name, own in keyed]
        header = list(dict.fromkeys(key for record in records for key in record))
        cells = [[_json_cell(record.get(key)) for key in header] for record in records]
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a JSON manifest ({error}); give one record per file") from error
    return header, [Row(number, own) for number, own in enumerate(cells, 1)]


def _json_cell(value: Any) -> str:
    if isinstance(value, dict):
        value = value.get("path")  # the audio column of a Hugging Face data set
    return str(value) if isinstance(value, str | int | float) else ""


def _delimited_rows(path: Path, text: str, choices: _Choices) -> tuple[list[str], list[Row]]:
    """The header, which may be empty, and the rows below it."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if tables.is_filled(line)]
    if not lines:
        return [], []
    header, delimiter, first = _find_header(lines, choices)
    lines = lines[first:]
    if delimiter == " ":
        return header, tables.split_at_names(lines, choices.names)
    rows = tables.split_rows(path, lines, delimiter)
    _warn_of_stray_lines(path, rows)
    if header:
        return header, [_fit(path, row, header) for row in rows]
    if tables.has_more_columns([line for _, line in lines], rows, delimiter):
        return [], rows
    # What is left over belongs to an unquoted text.
    return [], [Row(row.line, [row.cells[0], " ".join(row.cells[1:])]) for row in rows]


def _find_header(lines: Sequence[tuple[int, str]], choices: _Choices) -> tuple[list[str], str, int]:
    """The names of the columns, the delimiter, and how many lines come before the data."""
    patterns = ["|".join(ID_COLUMNS), "|".join(TEXT_COLUMNS)]
    for place, chosen in enumerate((choices.id_column, choices.text_column)):
        if chosen and not chosen.isdecimal():
            patterns[place] += f"|{re.escape(_plain(chosen))}"
    texts = [line for _, line in lines]
    likely = tables.likely_delimiter(texts)
    # Two words of a title are no header of a table that has a delimiter.
    delimiters = tables.DELIMITERS + " " * (likely == " ")
    for delimiter, (count, line) in product(delimiters, enumerate(texts[:_HEADER_LINES], 1)):
        header = tables.split_line(line, delimiter)
        if all(_matching(header, pattern) for pattern in patterns):
            return header, delimiter, count
    # In two columns, this could as well be a file whose text is the word "text".
    header = tables.split_line(texts[0], likely)
    return (header, likely, 1) if len(header) > 2 and _matching(header, patterns[1]) else ([], likely, 0)


def _warn_of_stray_lines(path: Path, rows: Sequence[Row]) -> None:
    first = next((row.line for row in rows if len(row.cells) > 1), 0)
    stray = [row for row in rows if row.line > first and len(row.cells) == 1 and len(row.cells[0].split()) > 1]
    if stray:
        message = f"{path}: {len(stray)} line(s) have no delimiter and are left out, such as line {stray[0].line}"
        warnings.warn(f"{message}; if one continues a text, join it to that", stacklevel=2)


def _fit(path: Path, row: Row, header: Sequence[str]) -> Row:
    """An unquoted text may hold the delimiter, but only in the last column can its end be told."""
    last = max(column for column, name in enumerate(header) if name.strip())
    if not any(cell.strip() for cell in row.cells[last + 1 :]):
        return row
    if not _matching(header[last : last + 1], "|".join(TEXT_COLUMNS)):
        raise InputError(f"{path}, line {row.line}: there are more cells than the header has; put the text in quotes")
    return Row(row.line, [*row.cells[:last], " ".join(row.cells[last:])])


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _matching(header: Sequence[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(header) if re.fullmatch(pattern, _plain(name))]


def _chosen(path: Path, wish: str, header: Sequence[str], width: int) -> int:
    if named := _matching(header, re.escape(_plain(wish))):
        return named[0]
    if wish.isdecimal() and 1 <= int(wish) <= width:
        return int(wish) - 1
    known = f", or one of {', '.join(header)}" if header else ""
    raise InputError(f"{path} has no column {wish}; give a number from 1 to {width}{known}")


def _text_column(path: Path, header: Sequence[str], rows: Sequence[Row]) -> int:
    for pattern in TEXT_COLUMNS:
        columns = _matching(header, pattern)
        if len(columns) > 1 and any(len({normalise(_cell(row, c)) for c in columns}) > 1 for row in rows):
            raise InputError(f"{path} has texts in {' and '.join(header[c] for c in columns)}; {_CHOOSE}")
        if columns:
            return columns[0]
    filled = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell.strip()})
    if len(filled) <= 2 and not _lacks_texts(rows):
        return max([1, *filled])
    if filled == [0, 1, 2] and _is_spelt_out(rows):
        return 2
    example = next((row for row in rows if len(row.cells) > 2), rows[0])
    listed = ", ".join(f"{column + 1}: {_cell(example, column)[:30]!r}" for column in filled)
    raise InputError(f"{path} does not say which column holds the text ({listed}); {_CHOOSE}")


def _lacks_texts(rows: Sequence[Row]) -> bool:
    """A header over names and single values, such as sizes or speakers."""
    has_header = _matching(rows[0].cells[:1], "|".join(ID_COLUMNS)) and len(rows) > 1
    return bool(has_header) and all(" " not in _cell(row, 1) for row in rows[1:])


def _is_spelt_out(rows: Sequence[Row]) -> bool:
    """LJSpeech has the text as written and then as spoken, which share most of their words."""
    pairs = [[set(normalise(_cell(row, column)).split()) for column in (1, 2)] for row in rows]
    shared = sum(len(written & spoken) for written, spoken in pairs)
    return 3 * shared >= sum(len(written | spoken) for written, spoken in pairs) > 0
