"""True transcripts, from the tables that corpora and people keep them in."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from taer_brain.audio.reading import find_audio
from taer_brain.errors import InputError
from taer_brain.text.delimited import Row, ending_at, has_more_columns, without_extension
from taer_brain.text.reading import read_text
from taer_brain.text.tables import TEXT_COLUMNS, Table, matching, plain, read_table

# Patterns for the `plain` names of columns. An earlier one is the better sign.
ID_COLUMNS = (
    r"(audio|wav|sound|clip|recording|mp3|flac)?(file)?(path|name)|(audio|wav|sound)?file|audio|wav|clip|recording",
    r"(utt|utterance|file|audio|clip|segment|recording)?id|utt|key",
)
_CHOOSE = "add a header row that names `id` and `text`, or choose with taer evaluate's --text-column"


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
        for file in find_audio(path, frozenset({".txt"})):
            own = file.relative_to(path).with_suffix("").as_posix()
            texts |= _read_table(file, choices) if own.endswith(".trans") else {own: _whole_text(file, encoding)}
    if not any(texts.values()):
        raise InputError(f"{path} holds no transcripts; write one line per file: its name, a tab and the text")
    return _in_both_forms(_by_endings(texts) | texts)


def texts_beside(audio: Iterable[Path], encoding: str | None = None) -> dict[str, str]:
    """Ids to texts, from `<id>.txt` and LibriSpeech's `*.trans.txt` where they lie beside these files."""
    files = {file.resolve() for file in audio}
    texts: dict[str, str] = {}
    for folder in sorted({file.parent for file in files}):
        for table in sorted(folder.glob("[!.]*.trans.txt")):
            texts |= _read_table(table, _Choices(encoding=encoding))
    own = (file.with_suffix(".txt") for file in sorted(files))
    return _in_both_forms(texts | {file.stem: _whole_text(file, encoding) for file in own if file.is_file()})


def _whole_text(path: Path, encoding: str | None) -> str:
    return _tidy(read_text(path, encoding))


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
    ids, texts = _pattern(ID_COLUMNS, choices.id_column), _pattern(TEXT_COLUMNS, choices.text_column)
    table = read_table(path, ids, texts, choices.encoding, choices.names)
    header, rows = table.header, _text_rows(path, table)
    if not rows:
        return {}
    id_column = _chosen(path, choices.id_column, header, rows)
    text_column = _chosen(path, choices.text_column, header, rows)
    if text_column is None:
        text_column = _named_text_column(path, header, rows)
    if text_column is None:
        text_column = _unnamed_text_column(path, rows, id_column, choices.names)
    if text_column == 0 and _filled_columns(rows) != _filled_columns(table.rows):  # cells were joined
        raise InputError(f"{path} has the text first, and {table.delimiter!r} within it; put each text in quotes")
    if id_column is not None:
        return _by_ids(path, rows, [id_column], text_column)
    named = [column for pattern in ID_COLUMNS for column in matching(header, pattern)]
    id_columns = [column for column in named or _filled_columns(rows)[:2] if column != text_column]
    return _by_ids(path, rows, id_columns if named else id_columns[:1], text_column)


def _pattern(known: Sequence[str], chosen: str | None) -> str:
    return "|".join([*known, re.escape(plain(chosen))] if chosen and not chosen.isdecimal() else known)


def _text_rows(path: Path, table: Table) -> list[Row]:
    """Without a header, what is left over after two cells belongs to an unquoted text."""
    if table.delimiter is None or table.delimiter == " ":
        return table.rows
    _warn_of_stray_lines(path, table.rows)
    rows = [row for row in table.rows if len(row.cells) > 1]  # not a title
    if table.header or not rows or has_more_columns(rows, table.delimiter):
        return rows
    first = min(_filled_columns(rows), default=0)
    return [ending_at(row, first + 1, table.delimiter) for row in rows]


def _warn_of_stray_lines(path: Path, rows: Sequence[Row]) -> None:
    first = next((row.number for row in rows if len(row.cells) > 1), 0)
    stray = [row for row in rows if row.number > first and len(row.cells) == 1 and len(row.cells[0].split()) > 1]
    if stray:
        message = f"{path}: {len(stray)} line(s) have no delimiter and are left out, such as line {stray[0].number}"
        warnings.warn(f"{message}; if one continues a text, join it to that", stacklevel=2)


def _by_ids(path: Path, rows: Sequence[Row], id_columns: Sequence[int], text_column: int) -> dict[str, str]:
    """Every column that tells the rows apart serves as their id, and the first wins."""
    texts: dict[str, str] = {}
    clashes = []
    for column in id_columns:
        table: dict[str, str] = {}
        for row in rows:
            name = without_extension(_cell(row, column).strip('"').replace("\\", "/"))
            text = _cell(row, text_column)
            if name and table.setdefault(name, text) != text and _words(table[name]) != _words(text):
                clashes.append(f"{path} has two different transcripts for {name} (line {row.number}); keep one")
                break
        else:
            texts = table | texts
    if clashes and not texts:
        raise InputError(clashes[0])
    return texts


def _cell(row: Row, column: int) -> str:
    value = row.cells[column] if column < len(row.cells) else None
    if isinstance(value, dict):
        value = value.get("path")  # the audio column of a Hugging Face data set
    return _tidy(str(value)) if isinstance(value, str | int | float) else ""


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _words(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold())


def _filled_columns(rows: Sequence[Row]) -> list[int]:
    return sorted({column for row in rows for column in range(len(row.cells)) if _cell(row, column)})


def _chosen(path: Path, wish: str | None, header: Sequence[str], rows: Sequence[Row]) -> int | None:
    if not wish:
        return None
    if named := matching(header, re.escape(plain(wish))):
        return named[0]
    width = len(header) or max(len(row.cells) for row in rows)
    if wish.isdecimal() and 1 <= int(wish) <= width:
        return int(wish) - 1
    known = f", or one of {', '.join(header)}" if header else ""
    raise InputError(f"{path} has no column {wish}; give a number from 1 to {width}{known}")


def _named_text_column(path: Path, header: Sequence[str], rows: Sequence[Row]) -> int | None:
    for pattern in TEXT_COLUMNS:
        columns = matching(header, pattern)
        if any(_words(_cell(row, other)) != _words(_cell(row, columns[0])) for other in columns[1:] for row in rows):
            raise InputError(f"{path} has texts in {' and '.join(header[c] for c in columns)}; {_CHOOSE}")
        if columns:
            return columns[0]
    return None


def _unnamed_text_column(path: Path, rows: Sequence[Row], id_column: int | None, names: Collection[str]) -> int:
    filled = _filled_columns(rows)
    if len(filled) < 2:
        return max([0, *filled]) + 1  # names alone
    if len(filled) == 2 and not _lacks_texts(rows):
        id_column = id_column if id_column in filled else _column_of_names(rows, filled, names)
        if id_column is not None:
            return next(column for column in filled if column != id_column)
    if filled == [0, 1, 2] and _is_spelt_out(rows):
        return 2
    example = next((row for row in rows if len(row.cells) > 2), rows[0])
    listed = ", ".join(f"{column + 1}: {_cell(example, column)[:30]!r}" for column in filled)
    raise InputError(f"{path} does not say which column holds the text ({listed}); {_CHOOSE}")


def _column_of_names(rows: Sequence[Row], columns: Sequence[int], names: Collection[str]) -> int | None:
    """Which of two columns holds the names: the first, unless something speaks for the second. None if in doubt."""
    first, second = ([_cell(row, column) for row in rows if _cell(row, column)] for column in columns)
    stems = {_stem(_tidy(name)) for name in names}

    def lead(sign: Callable[[str], object]) -> float:
        """By how much more of the second column than of the first the sign holds."""
        return fmean(bool(sign(cell)) for cell in second) - fmean(bool(sign(cell)) for cell in first)

    if known := lead(lambda cell: _stem(cell) in stems):
        return columns[known > 0]
    if abs(extensions := lead(lambda cell: without_extension(cell) != cell)) > 0.5:
        return columns[extensions > 0]
    hints = [lead(lambda cell: " " not in cell), lead(lambda cell: re.fullmatch(r"\S*[\d_/]\S*", cell))]
    if max(hints) < 0.5:
        return columns[0]
    return columns[1] if min(hints) >= 0.5 else None


def _stem(name: str) -> str:
    return without_extension(re.split(r"[/\\]", name)[-1])


def _lacks_texts(rows: Sequence[Row]) -> bool:
    """A header over names and single values, such as sizes or speakers."""
    has_header = matching([_cell(rows[0], 0)], "|".join(ID_COLUMNS)) and len(rows) > 1
    return bool(has_header) and all(" " not in _cell(row, 1) for row in rows[1:])


def _is_spelt_out(rows: Sequence[Row]) -> bool:
    """LJSpeech has the text as written and then as spoken, which share most of their words."""
    pairs = [[set(_words(_cell(row, column))) for column in (1, 2)] for row in rows]
    shared = sum(len(written & spoken) for written, spoken in pairs)
    return 3 * shared >= sum(len(written | spoken) for written, spoken in pairs) > 0
