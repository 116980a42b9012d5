"""Pairs listed in SpeechBrain's JSON or CSV manifests, or in a Kaldi data folder."""

import csv
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from taer_brain.data.clips import Clip, index
from taer_brain.data.examples import Pair, Recorded
from taer_brain.errors import InputError
from taer_brain.files import write_json
from taer_brain.framing import RATE

INPUT_KEYS = ("noisy_wav", "noisy", "mix_wav", "wav")
TARGET_KEYS = ("clean_wav", "clean", "s1_wav")
TEXT_KEYS = ("words", "wrd", "text")
TARGET_LISTS = ("spk1.scp", "clean.scp")
DATA_ROOT = r"\{data_(?:root|folder)\}|\$data_(?:root|folder)\b"

Entries = dict[str, dict[str, Any]]


class _Part(NamedTuple):
    """A file, or a stretch of one. The bounds count samples, or seconds if they are floats."""

    path: Path
    start: float = 0
    stop: float | None = None


def read_manifest(path: Path, data_root: Path | None, channels: int, cache: Path, blind_ok: bool = False) -> Recorded:
    """Relative paths, `{data_root}` and `$data_root` start from `data_root`, or else from the manifest's folder."""
    path = path / "wav.scp" if path.is_dir() else path
    readers = {".json": _json_entries, ".csv": _csv_entries, ".scp": _kaldi_entries}
    if path.suffix.lower() not in readers:
        raise InputError(f"{path} is not a manifest; give a .json or .csv file, or a Kaldi folder with wav.scp")
    entries = readers[path.suffix.lower()](path)
    if not entries:
        raise InputError(f"{path} lists no audio; add an entry for each pair")

    blind = blind_ok and not any(_first(entry, TARGET_KEYS) for entry in entries.values())
    roles = [INPUT_KEYS] if blind else [INPUT_KEYS, TARGET_KEYS]
    parts = {name: [_parts(path, name, entry, keys, data_root) for keys in roles] for name, entry in entries.items()}
    files = sorted({part.path for entry in parts.values() for role in entry for part in role})
    clips = dict(zip(files, index(files, cache), strict=True))
    pairs = []
    for name, entry in parts.items():
        inputs, *targets = ([_cut(clips[part.path], part) for part in role] for role in entry)
        pair = Pair(name, tuple(inputs), targets[0][0] if targets else None)
        _check(path, pair, channels)
        pairs.append(pair)
    texts = {name: str(text) for name, entry in entries.items() if (text := _first(entry, TEXT_KEYS))}
    return Recorded(pairs, texts, channels)


def write_manifest(path: Path, recorded: Recorded) -> None:
    entries: Entries = {}
    for name, pair in zip(recorded.unique_ids(), recorded.pairs, strict=True):
        inputs = [_source(clip) for clip in pair.inputs]
        entry = {"noisy_wav": inputs[0] if len(inputs) == 1 else {"files": inputs}}
        if pair.target is not None:
            entry["clean_wav"] = _source(pair.target)
        if recorded.texts:
            entry["words"] = _escaped(recorded.texts.get(pair.id, ""))
        entries[name] = entry | {"length": pair.inputs[0].samples / RATE}
    write_json(path, entries, overwrite=True)


def _escaped(text: str) -> str:
    """SpeechBrain takes every string of a JSON manifest for a format template."""
    return text.replace("{", "{{").replace("}", "}}")


def _source(clip: Clip) -> Any:
    file = _escaped(clip.path)
    return file if clip.offset is None else {"file": file, "start": clip.offset, "stop": clip.offset + clip.frames}


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it in that encoding") from error


def _unique(items: Iterable[tuple[str, Any]], path: Path) -> dict[str, Any]:
    found = {}
    for name, value in items:
        if name in found:
            raise InputError(f"{path} has {name!r} twice; give each entry an id of its own")
        found[name] = value
    return found


def _json_entries(path: Path) -> Entries:
    def unescaped(items: list[tuple[str, Any]]) -> dict[str, Any]:
        values = _unique(items, path)
        return {k: re.sub(r"([{}])\1", r"\1", v) if isinstance(v, str) else v for k, v in values.items()}

    try:
        entries = json.loads(_text(path), object_pairs_hook=unescaped)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON ({error}); mend that place") from error
    if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
        raise InputError(f'{path} must look like {{"id": {{"noisy_wav": "a.wav", "clean_wav": "b.wav"}}, ...}}')
    return entries


def _csv_entries(path: Path) -> Entries:
    text = _text(path)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)  # spreadsheets in many countries write ";"
    try:
        table = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [[cell.strip() for cell in row] for row in table if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV ({error}); check its quotation marks") from error
    columns = [name.lower() for name in rows[0]] if rows else []
    if "id" not in columns:
        raise InputError(f"{path} must start with the header ID,noisy_wav,clean_wav, not {rows[:1]}")
    _unique(((name, None) for name in columns if name), path)
    entries = []
    for row in rows[1:]:
        if len(row) != len(columns):
            raise InputError(f"{path} has {len(columns)} columns, but {len(row)} in the row {','.join(row)!r}; mend it")
        entry = dict(zip(columns, row, strict=True))
        entries.append((entry["id"], entry))
    return _unique(entries, path)


def _kaldi_table(path: Path) -> dict[str, str]:
    lines = [line.split(None, 1) for line in _text(path).splitlines() if line.strip()]
    return _unique(((line[0], "".join(line[1:]).strip()) for line in lines), path)


def _kaldi_entries(path: Path) -> Entries:
    """`wav.scp` holds the inputs and, as in ESPnet, `spk1.scp` the targets. `segments` and `text` are optional."""
    inputs = _kaldi_table(path)
    target_lists = [path.with_name(name) for name in TARGET_LISTS if path.with_name(name).is_file()]
    targets = _kaldi_table(target_lists[0]) if target_lists else {}
    for name in sorted(targets.keys() - inputs.keys()):
        raise InputError(f"{name} is in {target_lists[0]} but not in {path}; list it in both or in neither")
    entries: Entries = {name: {"noisy_wav": file, "clean_wav": targets.get(name)} for name, file in inputs.items()}
    if path.with_name("segments").is_file():
        entries = _kaldi_segments(path.with_name("segments"), entries)
    if path.with_name("text").is_file():
        texts = _kaldi_table(path.with_name("text"))
        entries = {name: entry | {"words": texts.get(name)} for name, entry in entries.items()}
    return entries


def _kaldi_segments(path: Path, recordings: Entries) -> Entries:
    entries = {}
    for name, line in _kaldi_table(path).items():
        try:
            recording, start, stop = line.split()
            seconds = (float(start), None if float(stop) == -1 else float(stop))
            entries[name] = recordings[recording] | {"seconds": seconds}
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: {name} needs a recording of wav.scp, a start and an end, not {line!r}"
            ) from error
    return entries


def _first(entry: dict[str, Any], keys: Iterable[str]) -> Any:
    return next((entry[key] for key in keys if entry.get(key)), None)


def _parts(manifest: Path, name: str, entry: dict[str, Any], keys: tuple[str, ...], root: Path | None) -> list[_Part]:
    source = _first(entry, keys)
    if source is None:
        remedy = (
            f"list the targets in {TARGET_LISTS[0]}"
            if manifest.suffix == ".scp"
            else f"its fields are {', '.join(entry)}"
        )
        raise InputError(f"{manifest}: {name} has no {keys[0]}; {remedy}")
    details = entry | source if isinstance(source, dict) else entry | {"file": source}
    files = details.get("files") or [details.get("file")]
    if not all(isinstance(file, str) for file in files):
        raise InputError(
            f'{manifest}: {keys[0]} of {name} must be a path or {{"file": ..., "start": ..., "stop": ...}}'
        )
    try:
        bounds = details.get("seconds") or (int(str(details.get("start") or 0)), int(str(details.get("stop") or 0)))
    except ValueError as error:
        raise InputError(f"{manifest}: start and stop of {name} must be whole numbers of samples") from error
    return [_Part(_locate(manifest, file, root), bounds[0], bounds[1] or None) for file in files]


def _locate(manifest: Path, file: str, root: Path | None) -> Path:
    if file.endswith("|"):
        raise InputError(f"{manifest} holds the command {file!r}, and commands are never run; name the audio file")
    base = (root or manifest.parent).absolute()
    path = Path(re.sub(DATA_ROOT, lambda _: str(base), file)).expanduser()
    # Kaldi and SpeechBrain take paths from the working folder.
    found = next((place for place in (base / path, path) if place.is_file()), None)
    if found is None:
        raise InputError(f"{manifest} names {base / path}, which does not exist; mend it, or pass --data_folder")
    return found


def _cut(clip: Clip, part: _Part) -> Clip:
    if not part.start and part.stop is None:
        return clip
    scale = clip.rate if isinstance(part.start, float) else 1
    start = round(part.start * scale)
    stop = clip.frames if part.stop is None else round(part.stop * scale)
    # Kaldi's times are rounded, so an end may lie just past the file's.
    if not 0 <= start < min(stop, clip.frames) or stop > clip.frames + clip.rate // 2:
        raise InputError(f"{clip.path} has {clip.frames} samples, so not {start} to {stop}; mend the manifest")
    return clip._replace(frames=min(stop, clip.frames) - start, offset=start)


def _check(manifest: Path, pair: Pair, channels: int) -> None:
    found, samples = sum(clip.channels for clip in pair.inputs), pair.inputs[0].samples
    problem = None
    if found != channels:
        problem = f"has {found} input channel(s), and the model takes {channels}; pass --channels {found}"
    elif not samples:
        problem = "holds no samples; remove it"
    elif pair.target is not None and pair.target.channels != 1:
        problem = f"has a target with {pair.target.channels} channels; give a mono one"
    elif pair.target is not None and abs(pair.target.samples - samples) > RATE // 20:
        problem = "has an input and a target that differ in length by over 50 ms; align them"
    if problem:
        raise InputError(f"{manifest}: {pair.id} {problem}")
