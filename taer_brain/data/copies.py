"""A data set's lists once more, for its cleaned files. All but the paths stays as it was."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

from taer_brain.data import lists
from taer_brain.data.lists import INPUT_KEYS, TARGET_KEYS, TARGET_LISTS, DataList
from taer_brain.text.reading import read_text
from taer_brain.text.tables import Table, is_keyed, json_values

Cleaned = Mapping[Path, Path]  # each input's cleaned file. An entry whose input is not in it is left out
Contents = dict[str, str | Path]  # each file's name, and its text or a file to copy

_KALDI_TABLES = r"text|segments|(utt|spk|reco)2(?!num_frames)\w+"
_KALDI_SCORING = ("stm", "glm")


def inputs_of(listed: DataList) -> list[Path]:
    return list(dict.fromkeys(listed.files[part.file] for entry in listed.entries.values() for part in entry.inputs))


def copy_of_list(listed: DataList, cleaned: Cleaned, encoding: str | None) -> Contents:
    """Its paths are absolute, so that it reads from any folder. The targets stay where they are."""
    kept = [all(listed.files[part.file] in cleaned for part in entry.inputs) for entry in listed.entries.values()]

    def place(file: str, is_input: bool) -> str:
        path = listed.files[file]
        return os.path.abspath(cleaned[path]) if is_input else str(path.absolute())

    if listed.path.suffix.lower() == ".scp":
        return _kaldi_folder(listed, cleaned, place, encoding)
    table = lists.manifest_table(listed.path, encoding)

    def moved(source: Any, is_input: bool) -> Any:
        if isinstance(source, dict):
            return {
                key: moved(own, is_input) if own and key in ("file", "files") else own for key, own in source.items()
            }
        if isinstance(source, list):
            return [moved(own, is_input) for own in source]
        if table.delimiter:
            return place(source.strip(), is_input)
        return lists.escaped(place(lists.unescaped(source), is_input))

    def changes(record: Mapping[Any, Any], names: Mapping[Any, str]) -> dict[Any, Any]:
        filled = {lists.key_of(names[field]): field for field, value in record.items() if value and str(value).strip()}
        roles = (
            (next((filled[key] for key in keys if key in filled), None), keys) for keys in (INPUT_KEYS, TARGET_KEYS)
        )
        return {field: moved(record[field], keys is INPUT_KEYS) for field, keys in roles if field is not None}

    return {listed.path.name: _table_text(listed.path, table, kept, changes, "id", encoding)}


def copy_of_metadata(listed: DataList, cleaned: Cleaned, encoding: str | None) -> Contents:
    """A Hugging Face folder's paths are relative, and the cleaned files keep their places in it."""
    kept = [all(listed.files[part.file] in cleaned for part in entry.inputs) for entry in listed.entries.values()]
    added = {file: cleaned[path].name[len(path.name) :] for file, path in listed.files.items() if path in cleaned}
    if all(kept) and not any(added.values()) and not encoding:
        return {listed.path.name: listed.path}

    def changes(record: Mapping[Any, Any], _: object) -> dict[Any, Any]:
        """A format that can only be read comes back with a further extension."""
        return {field: own + added[own] for field, own in record.items() if isinstance(own, str) and own in added}

    table = lists.metadata_table(listed.path, encoding)
    return {listed.path.name: _table_text(listed.path, table, kept, changes, lists.FILE_COLUMN, encoding)}


def _table_text(
    path: Path,
    table: Table,
    kept: list[bool],
    changes: Callable[[Mapping[Any, Any], Mapping[Any, str]], dict[Any, Any]],
    ids: str,
    encoding: str | None,
) -> str:
    """The rows that are `kept`, in the form that they had. `changes` gets a row's fields, and their names."""
    if table.delimiter:
        text, names = io.StringIO(), dict(enumerate(table.header))
        writer = csv.writer(text, delimiter=table.delimiter.replace(" ", "\t"), lineterminator="\n")
        writer.writerow(table.header)
        for row in compress(table.rows, kept):
            cells = dict(zip(names, row.cells, strict=False))
            writer.writerow((cells | changes(cells, names)).values())
        return text.getvalue()

    def changed(record: dict[str, Any]) -> dict[str, Any]:
        return record | changes(record, {name: name for name in record})

    values = json_values(path, read_text(path, encoding))
    records = [own for value in values for own in (value if isinstance(value, list) else [value])]
    whole: Any
    if len(records) == 1 and is_keyed(records[0], ids):
        whole = {name: changed(record) for name, record in compress(records[0].items(), kept)}
    else:
        whole = [*map(changed, compress(records, kept))]
        if not isinstance(values[0], list):
            return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in whole)
    return json.dumps(whole, ensure_ascii=False, indent=2) + "\n"


def _kaldi_folder(
    listed: DataList, cleaned: Cleaned, place: Callable[[str, bool], str], encoding: str | None
) -> Contents:
    """Features would be those of the old sound, so only the tables that are known to hold come along."""
    files = {file.name: file for file in sorted(listed.path.parent.iterdir()) if file.is_file()}
    paths = [listed.path.name, *[name for name in TARGET_LISTS if name in files][:1]]
    names = [*paths, *(name for name in files if re.fullmatch(_KALDI_TABLES, name))]
    tables = {name: lists.kaldi_table(files[name], encoding) for name in names}
    # A recording that no segment names was not cleaned.
    recordings = {name for name, file in tables[paths[0]].items() if listed.files.get(file) not in cleaned}
    utterances = {name for name, entry in listed.entries.items() if listed.files[entry.inputs[0].file] not in cleaned}
    for speaker, spoken in tables.get("spk2utt", {}).items():
        tables["spk2utt"][speaker] = " ".join(name for name in spoken.split() if name not in utterances)
    speakers = {speaker for speaker, spoken in tables.get("spk2utt", {}).items() if not spoken}
    contents: Contents = {name: files[name] for name in _KALDI_SCORING if name in files}
    for name, table in tables.items():
        gone = recordings if name in paths or name.startswith("reco2") else speakers if "spk2" in name else utterances
        rows = {key: own for key, own in table.items() if key not in gone}
        rows = {key: place(own, name == paths[0]) for key, own in rows.items()} if name in paths else rows
        contents[name] = "".join(f"{key} {own}".rstrip() + "\n" for key, own in rows.items())
    return contents
