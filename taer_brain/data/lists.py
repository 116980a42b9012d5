"""The one reader of a data set's list: SpeechBrain's JSON or CSV, a Kaldi folder, or a Hugging Face audio folder."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from taer_brain.audio.stretch import WHOLE, Stretch
from taer_brain.errors import InputError
from taer_brain.framing import HOP
from taer_brain.text.delimited import filled_lines
from taer_brain.text.reading import read_text
from taer_brain.text.tables import TEXT_COLUMNS, Table, matching, plain, read_table, unique

INPUT_KEYS = ("noisy_wav", "noisy", "mix_wav", "wav")
TARGET_KEYS = ("clean_wav", "clean", "s1_wav")
TEXT_KEYS = ("words", "wrd", "text")
INPUT_LIST, TARGET_LISTS = "wav.scp", ("spk1.scp", "clean.scp")
LIST_EXTENSIONS = (".json", ".jsonl", ".csv", ".tsv", ".scp")
METADATA_FILES = ("metadata.csv", "metadata.jsonl")
DATA_ROOT = r"\{data_(?:root|folder)\}|\$data_(?:root|folder)\b"
# The columns that are read, by their `plain` names.
_KEYS = {plain(key): key for key in ("id", *INPUT_KEYS, *TARGET_KEYS, *TEXT_KEYS, "start", "stop")}
_SECONDS = "bounds in seconds"  # the field for a Kaldi segment
FILE_COLUMN = r".*filename"  # as Hugging Face names those that hold audio

Entries = dict[str, dict[str, Any]]


class Part(NamedTuple):
    file: str  # as the list spells it
    stretch: Stretch = WHOLE


class Entry(NamedTuple):
    inputs: list[Part]  # their channels are stacked in this order
    targets: list[Part]  # one, or none
    text: str | None


class DataList(NamedTuple):
    path: Path
    entries: dict[str, Entry]
    files: dict[str, Path]  # where each lies, by its spelling


def is_list(path: Path) -> bool:
    """A manifest, or a Kaldi folder."""
    return (path / INPUT_LIST).is_file() if path.is_dir() else path.suffix.lower() in LIST_EXTENSIONS


def read_list(path: Path, data_root: Path | None = None, encoding: str | None = None, paired: bool = False) -> DataList:
    """Relative paths, `{data_root}` and `$data_root` start from `data_root`, or else from the list's folder.

    Either all entries have a target or none has. With `paired`, all must.
    """
    if data_root and not data_root.is_dir():
        raise InputError(f"--data_folder {data_root} is not a folder; check the path")
    path = path / INPUT_LIST if path.is_dir() else path
    if path.name in METADATA_FILES and _names_files(path, encoding):
        raise InputError(f"{path} belongs to a Hugging Face audio folder; give taer enhance or evaluate that folder")
    found = _kaldi_entries(path, encoding) if path.suffix.lower() == ".scp" else _table_entries(path, encoding)
    if not found:
        raise InputError(f"{path} lists no audio; add an entry for each pair")
    paired = paired or any(first(entry, TARGET_KEYS) for entry in found.values())
    entries = {
        name: Entry(
            _parts(path, name, entry, INPUT_KEYS),
            _parts(path, name, entry, TARGET_KEYS) if paired else [],
            str(text) if (text := first(entry, TEXT_KEYS)) else None,
        )
        for name, entry in found.items()
    }
    files = sorted({part.file for entry in entries.values() for part in (*entry.inputs, *entry.targets)})
    return DataList(path, entries, dict(zip(files, _locate(path, files, data_root), strict=True)))


def read_metadata(files: Iterable[Path], encoding: str | None = None) -> list[DataList]:
    """The lists among the files of a Hugging Face audio folder. Entries go by their row, and may name missing files."""
    found = (
        _metadata(path, encoding) for path in files if path.name in METADATA_FILES and _names_files(path, encoding)
    )
    return [listed for listed in found if any(map(os.path.isfile, listed.files.values()))]


def metadata_table(path: Path, encoding: str | None) -> Table:
    return read_table(path, FILE_COLUMN, FILE_COLUMN, encoding)


def _names_files(path: Path, encoding: str | None) -> bool:
    """LJSpeech and others have a metadata.csv too."""
    with suppress(OSError), path.open("rb") as file:
        named = re.search(rb"(?i)file.?name", file.read(2**16).replace(b"\0", b""))
        return bool(named and matching(metadata_table(path, encoding).header, FILE_COLUMN))
    return False


def _metadata(path: Path, encoding: str | None) -> DataList:
    table = metadata_table(path, encoding)
    audio = matching(table.header, FILE_COLUMN)
    targets = [c for c in audio if _KEYS.get(plain(table.header[c]).removesuffix("filename")) in TARGET_KEYS]
    inputs = [column for column in audio if column not in targets] or targets
    texts = [column for pattern in TEXT_COLUMNS for column in matching(table.header, pattern)]
    entries = {}
    for row in table.rows:
        cells = {column: cell.strip() for column, cell in enumerate(row.cells) if cell and isinstance(cell, str)}
        own, target = ([Part(cells[column]) for column in columns if column in cells] for columns in (inputs, targets))
        text = next((cells[column] for column in texts if column in cells), None)
        entries[str(row.number)] = Entry(own, target[:1] if inputs != targets else [], text)
    files = {part.file for entry in entries.values() for part in (*entry.inputs, *entry.targets)}
    return DataList(path, entries, {file: _as_spelt_on_disk(path.parent, file) for file in files})


def manifest_table(path: Path, encoding: str | None) -> Table:
    return read_table(path, "id", "|".join(map(plain, INPUT_KEYS)), encoding)


def key_of(column: str) -> str:
    return _KEYS.get(plain(column), column)


def escaped(text: str) -> str:
    """SpeechBrain takes every string of a JSON manifest for a format template."""
    return text.replace("{", "{{").replace("}", "}}")


def unescaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: unescaped(own) for key, own in value.items()}
    if isinstance(value, list):
        return [unescaped(own) for own in value]
    return re.sub(r"([{}])\1", r"\1", value) if isinstance(value, str) else value


def _table_entries(path: Path, encoding: str | None) -> Entries:
    table = manifest_table(path, encoding)
    keys = [*map(key_of, table.header)]
    if table.rows and "id" not in keys:
        raise InputError(f"{path} has no header such as ID,noisy_wav,clean_wav; add one as its first row")
    unique(path, ((key, None) for key in keys if plain(key) in _KEYS))
    entries = []
    for row in table.rows:
        if missing := [key for key in keys[len(row.cells) :] if plain(key) in _KEYS and key not in TEXT_KEYS]:
            raise InputError(f"{path}, line {row.number}: the row ends before its {missing[0]}; mend or remove it")
        cells = [cell.strip() for cell in row.cells] if table.delimiter else row.cells
        entry = {key: cell for key, cell in zip(keys, cells, strict=False) if cell is not None}
        if entry.get("id", "") == "":
            raise InputError(f"{path}, line {row.number}: the row has no ID; give it one")
        entries.append((str(entry.pop("id")), entry if table.delimiter else unescaped(entry)))
    return unique(path, entries)


def kaldi_table(path: Path, encoding: str | None) -> dict[str, str]:
    rows = [line.text.split(None, 1) for line in filled_lines(read_text(path, encoding))]
    return unique(path, ((row[0], "".join(row[1:]).strip()) for row in rows if row))


def _kaldi_entries(path: Path, encoding: str | None) -> Entries:
    """`wav.scp` holds the inputs and, as in ESPnet, `spk1.scp` the targets. `segments` and `text` are optional."""
    inputs = kaldi_table(path, encoding)
    target_lists = [path.with_name(name) for name in TARGET_LISTS if path.with_name(name).is_file()]
    targets = kaldi_table(target_lists[0], encoding) if target_lists else {}
    for name in sorted(targets.keys() - inputs.keys()):
        raise InputError(f"{name} is in {target_lists[0]} but not in {path}; list it in both or in neither")
    entries: Entries = {name: {"noisy_wav": file, "clean_wav": targets.get(name)} for name, file in inputs.items()}
    if path.with_name("segments").is_file():
        entries = _kaldi_segments(path.with_name("segments"), entries, encoding)
    if path.with_name("text").is_file():
        texts = kaldi_table(path.with_name("text"), encoding)
        entries = {name: entry | {"words": texts.get(name)} for name, entry in entries.items()}
    return entries


def _kaldi_segments(path: Path, recordings: Entries, encoding: str | None) -> Entries:
    entries = {}
    for name, line in kaldi_table(path, encoding).items():
        try:
            recording, start, stop = line.split()
            seconds = (float(start), None if float(stop) == -1 else float(stop))
            entries[name] = recordings[recording] | {_SECONDS: seconds}
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: {name} needs a recording of wav.scp, a start and an end, not {line!r}"
            ) from error
    return entries


def first(entry: dict[str, Any], keys: Iterable[str]) -> Any:
    return next((entry[key] for key in keys if entry.get(key)), None)


def _parts(manifest: Path, name: str, entry: dict[str, Any], keys: tuple[str, ...]) -> list[Part]:
    source = first(entry, keys)
    if source is None:
        remedy = (
            f"list the targets in {TARGET_LISTS[0]}"
            if manifest.suffix == ".scp"
            else f"its fields are {', '.join(entry)}"
        )
        raise InputError(f"{manifest}: {name} has no {keys[0]}; {remedy}")
    details = entry | source if isinstance(source, dict) else entry | {"file": source}
    files = details.get("files")
    if not (files and isinstance(files, list)):
        return [_part(manifest, name, details)]
    return [_part(manifest, name, details | (file if isinstance(file, dict) else {"file": file})) for file in files]


def _part(manifest: Path, name: str, details: dict[str, Any]) -> Part:
    file = details.get("file")
    if not isinstance(file, str):
        raise InputError(f'{manifest}: {name} must give a path or {{"file": ..., "start": ..., "stop": ...}}')
    if file.endswith("|"):
        raise InputError(f"{manifest} holds the command {file!r}, and commands are never run; name the audio file")
    start, stop = details.get(_SECONDS) or _bounds(manifest, name, details)
    return Part(file, Stretch(start, stop or None))


def _bounds(manifest: Path, name: str, details: dict[str, Any]) -> tuple[int, int]:
    written = [str(details.get(key) or 0) for key in ("start", "stop")]
    start, stop = (_whole_number(text) for text in written)
    # 0.0 to 3.0 is whole too, but means seconds.
    if start is None or stop is None or (stop and stop - start < HOP and not written[1].isdecimal()):
        raise InputError(
            f"{manifest}: {name} has start {written[0]} and stop {written[1]}; "
            "these count samples, not seconds, so write them in plain digits, such as 16000"
        )
    return start, stop


def _whole_number(text: str) -> int | None:
    """Spreadsheets and pandas write 16000.0, 16000,0 or 16 000. None for 16.000, which could be 16 or 16000."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        return None
    with suppress(ValueError):
        number = float(re.sub(r"[\s']", "", text).replace(",", "."))
        return int(number) if number.is_integer() else None
    return None


def _locate(manifest: Path, files: Collection[str], root: Path | None) -> list[Path]:
    """All relative paths start from one folder, so a missing file is never made up for by its namesake."""
    home = (root or manifest.parent).absolute()
    named = [os.path.expanduser(re.sub(DATA_ROOT, lambda _: str(home), file)) for file in files]
    paths = [_as_spelt_on_disk(home, name) for name in named]
    missing = [path for path in paths if not os.path.isfile(path)]
    if not missing:
        return paths
    # Kaldi and SpeechBrain take paths from the working folder.
    if not root and all(os.path.isfile(name) for name in named):
        return [Path(name) for name in named]
    raise InputError(f"{manifest} names {missing[0]}, which does not exist; mend it, or pass --data_folder")


def _as_spelt_on_disk(home: Path, name: str) -> Path:
    """Windows writes backslashes, and macOS an accent as a character of its own."""
    spellings = [name, *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))]
    return next((home / spelling for spelling in spellings if os.path.isfile(home / spelling)), home / name)
