"""A data set as one side of the pairs that are scored."""

from pathlib import Path
from typing import NamedTuple

from taer_brain.audio.reading import find_audio
from taer_brain.data.lists import DataList, Part, is_list, read_list, read_metadata
from taer_brain.errors import InputError
from taer_brain.evaluation.pairing import Listed, Sound, name_in


class Sides(NamedTuple):
    inputs: Path | Listed  # a plain folder or file stays as it is
    targets: Listed | None
    texts: dict[str, str]
    lists: list[Path]  # the files that were read


def read_sides(path: Path, data_root: Path | None, encoding: str | None, references: bool = False) -> Sides:
    """With `references`, the inputs of a list that has targets are not wanted, and so may be an array's."""
    if is_list(path):
        listed = read_list(path, data_root, encoding)
        tables, entries = [listed], {name: (listed, entry) for name, entry in listed.entries.items()}
    else:
        tables = read_metadata(find_audio(path, None), encoding)
        named = ((own, entry) for own in tables for entry in own.entries.values() if entry.inputs)
        entries = {name_in(path, own.files[entry.inputs[0].file]): (own, entry) for own, entry in named}
    targets = {name: _sound(own, name, entry.targets) for name, (own, entry) in entries.items() if entry.targets}
    texts = {name: entry.text for name, (_, entry) in entries.items() if entry.text}
    inputs: Path | Listed = path
    if (targets or is_list(path)) and not (targets and references):
        inputs = Listed(path, {name: _sound(own, name, entry.inputs) for name, (own, entry) in entries.items()})
    return Sides(inputs, Listed(path, targets) if targets else None, texts, [own.path for own in tables])


def _sound(listed: DataList, name: str, parts: list[Part]) -> Sound:
    if len(parts) > 1:
        raise InputError(
            f"{listed.path}: {name} has {len(parts)} files, and only one mono file can be scored; list one"
        )
    return Sound(listed.files[parts[0].file], parts[0].stretch)
