"""True transcripts, as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from taer_brain.audio.reading import SOUND_EXTENSIONS
from taer_brain.errors import InputError
from taer_brain.evaluation.words import normalise

ID_COLUMNS = frozenset("id uttid utt utteranceid file filename fileid name path filepath audio wav key".split())
TEXT_COLUMNS = frozenset("text transcript transcripts transcription sentence words wrd reference label".split())


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}; check the path") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return re.sub("\r\n?", "\n", text).rstrip("\x1a")
    raise InputError(f"{path} is not text in a known encoding; save it as UTF-8")


def read_transcripts(path: Path) -> dict[str, str]:
    """Ids to texts, from a table, or from a folder of `<id>.txt` or LibriSpeech `*.trans.txt` files."""
    if not path.is_dir():
        texts = _read_table(path)
    else:
        texts = {}
        for file in sorted(f for f in path.rglob("*") if f.suffix.lower() == ".txt" and f.name[0] != "."):
            own = file.relative_to(path).with_suffix("").as_posix()
            texts |= _read_table(file) if own.endswith(".trans") else {own: " ".join(read_text(file).split())}
    if not any(texts.values()):
        raise InputError(f"{path} holds no transcripts; write one line per file: its name, a tab and the text")
    # Audio is looked up by its bare name too, where that is not ambiguous.
    bare: dict[str, set[str]] = {}
    for name, text in texts.items():
        bare.setdefault(name.rpartition("/")[2], set()).add(text)
    return {name: min(found) for name, found in bare.items() if len(found) == 1} | texts


def texts_beside(audio: Iterable[Path]) -> dict[str, str]:
    """Ids to texts, from `<id>.txt` and LibriSpeech's `*.trans.txt` where they lie beside these files."""
    files = {file.resolve() for file in audio}
    texts: dict[str, str] = {}
    for folder in sorted({file.parent for file in files}):
        for table in sorted(folder.glob("[!.]*.trans.txt")):
            texts |= _read_table(table)
    own = (file.with_suffix(".txt") for file in sorted(files))
    return texts | {file.stem: " ".join(read_text(file).split()) for file in own if file.is_file()}


def _read_table(path: Path) -> dict[str, str]:
    lines = [
        line for line in read_text(path).split("\n") if line.strip(' \t,;|"') and not line.startswith(("#", "sep="))
    ]
    if header := _header(lines):
        start, delimiter, id_column, text_columns = header
        rows = _cells(lines[start:], delimiter)
    else:
        delimiter, id_column, text_columns = _delimiter(lines), 0, slice(1, None)
        rows = _cells(lines, delimiter)
        if delimiter in "\t|" and any(sum(bool(cell.strip()) for cell in row) > 2 for row in rows):
            raise InputError(f"{path} has more than two columns; add a header row that names `id` and `text`")
    table: dict[str, str] = {}
    for row in (row for row in rows if len(row) > id_column):
        name = row[id_column].strip().replace("\\", "/")
        name = name.removesuffix(Path(name).suffix) if Path(name).suffix.lower() in SOUND_EXTENSIONS else name
        text = " ".join(" ".join(row[text_columns]).split())
        if name and normalise(table.setdefault(name, text)) != normalise(text):
            raise InputError(f"{path} has two different transcripts for {name}; keep one")
    return table


def _header(lines: list[str]) -> tuple[int, str, int, slice] | None:
    """If an early line names the columns: the first line of data, the delimiter, and where the id and the text are."""
    for (number, line), delimiter in product(enumerate(lines[:10]), "\t|;, "):
        names = [re.sub(r"[\W_]", "", cell).lower() for cell in _cells([line], delimiter)[0]]
        ids, texts = ([i for i, name in enumerate(names) if name in known] for known in (ID_COLUMNS, TEXT_COLUMNS))
        if ids and texts:
            # An unquoted text in the last column may hold the delimiter.
            return number + 1, delimiter, ids[0], slice(texts[0], None if texts[0] == len(names) - 1 else texts[0] + 1)
    return None


def _delimiter(lines: list[str]) -> str:
    """What follows the first field on most lines. A text holds commas and spaces, and a name may hold spaces."""
    for delimiter in "\t|;":
        if (
            sum(delimiter in line and (delimiter != ";" or len(line.split(";")[0].split()) < 3) for line in lines)
            > len(lines) / 2
        ):
            return delimiter
    commas = sum(bool(re.match(r'\s*("[^"]*"|[^\s,]*|[^,]*\.\w{3,4})\s*,', line)) for line in lines)
    return "," if commas > len(lines) / 2 else " "


def _cells(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split(None, 1) for line in lines]
    try:
        return list(csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        # Quotation marks belong to the text, and must not swallow the lines after them.
        return [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
