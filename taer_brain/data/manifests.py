"""Pairs listed in SpeechBrain's JSON or CSV manifests, or in a Kaldi data folder."""

import json
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from taer_brain.data.clips import Clip, index
from taer_brain.data.examples import Pair, Recorded
from taer_brain.errors import InputError
from taer_brain.files import write_json
from taer_brain.framing import HOP, RATE
from taer_brain.text.delimited import filled_lines
from taer_brain.text.reading import read_text
from taer_brain.text.tables import plain, read_table, unique

INPUT_KEYS = ("noisy_wav", "noisy", "mix_wav", "wav")
TARGET_KEYS = ("clean_wav", "clean", "s1_wav")
TEXT_KEYS = ("words", "wrd", "text")
TARGET_LISTS = ("spk1.scp", "clean.scp")
DATA_ROOT = r"\{data_(?:root|folder)\}|\$data_(?:root|folder)\b"
# The columns that are read, by their `plain` names.
_KEYS = {plain(key): key for key in ("id", *INPUT_KEYS, *TARGET_KEYS, *TEXT_KEYS, "start", "stop")}
_SECONDS = "bounds in seconds"  # the field for a Kaldi segment

Entries = dict[str, dict[str, Any]]


class _Part(NamedTuple):
    """A file, or a stretch of one. The bounds count samples, or seconds if they are floats."""

    file: str  # as the manifest spells it
    start: float = 0
    stop: float | None = None


def read_manifest(
    path: Path, data_root: Path | None, channels: int, cache: Path, blind_ok: bool = False, encoding: str | None = None
) -> Recorded:
    """Relative paths, `{data_root}` and `$data_root` start from `data_root`, or else from the manifest's folder."""
    if data_root and not data_root.is_dir():
        raise InputError(f"--data_folder {data_root} is not a folder; check the path")
    path = path / "wav.scp" if path.is_dir() else path
    entries = _kaldi_entries(path, encoding) if path.suffix.lower() == ".scp" else _table_entries(path, encoding)
    if not entries:
        raise InputError(f"{path} lists no audio; add an entry for each pair")

    blind = blind_ok and not any(_first(entry, TARGET_KEYS) for entry in entries.values())
    roles = [INPUT_KEYS] if blind else [INPUT_KEYS, TARGET_KEYS]
    parts = {name: [_parts(path, name, entry, keys) for keys in roles] for name, entry in entries.items()}
    files = sorted({part.file for entry in parts.values() for role in entry for part in role})
    clips = dict(zip(files, index(_locate(path, files, data_root), cache), strict=True))
    pairs = []
    for name, entry in parts.items():
        inputs, *targets = ([_cut(clips[part.file], part) for part in role] for role in entry)
        pair = Pair(name, tuple(inputs), targets[0][0] if targets else None)
        _check(path, pair, channels)
        pairs.append(pair)
    texts = {name: str(text) for name, entry in entries.items() if (text := _first(entry, TEXT_KEYS))}
    return Recorded(pairs, texts, channels)


def require_apart(train: Recorded, *others: Recorded | None) -> None:
    """Refuse to score an input that is trained on, even in part, however its path is spelt or linked."""
    trained = defaultdict(list)
    for clip in (clip for pair in train.pairs for clip in pair.inputs):
        trained[_identity(clip)].append(_stretch(clip))
    for clip in (clip for other in others if other is not None for pair in other.pairs for clip in pair.inputs):
        own = _stretch(clip)
        if any(own.start < other.stop and other.start < own.stop for other in trained[_identity(clip)]):
            raise InputError(f"{clip.path} is in the training set and is also scored; keep the sets apart")


def _identity(clip: Clip) -> tuple[int, int]:
    status = os.stat(clip.path)
    return status.st_dev, status.st_ino


def _stretch(clip: Clip) -> range:
    return range(clip.offset or 0, (clip.offset or 0) + clip.frames)


def write_manifest(path: Path, recorded: Recorded, overwrite: bool = False) -> None:
    """Without `overwrite`, only a manifest that this function wrote is replaced."""
    entries: Entries = {}
    for name, pair in zip(recorded.unique_ids(), recorded.pairs, strict=True):
        inputs = [_source(clip) for clip in pair.inputs]
        entry = {"noisy_wav": inputs[0] if len(inputs) == 1 else {"files": inputs}}
        if pair.target is not None:
            entry["clean_wav"] = _source(pair.target)
        if recorded.texts:
            entry["words"] = _escaped(recorded.texts.get(pair.id, ""))
        entries[name] = entry | {"length": pair.inputs[0].samples / RATE}
    sources = {clip.path for pair in recorded.pairs for clip in pair.inputs}
    write_json(path, entries, overwrite=overwrite or _is_ours(path), sources=sources)


def _is_ours(path: Path) -> bool:
    """Whether it has our fields, and our layout to the byte."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        entries = json.loads(text := path.read_text(encoding="ascii"))
        fields = {field for entry in entries.values() for field in entry}
        ours = fields - {"clean_wav", "words"} == {"noisy_wav", "length"}
        return ours and text == json.dumps(entries, indent=1) + "\n"
    return False


def _escaped(text: str) -> str:
    """SpeechBrain takes every string of a JSON manifest for a format template."""
    return text.replace("{", "{{").replace("}", "}}")


def _source(clip: Clip) -> Any:
    file = _escaped(clip.path)
    return file if clip.offset is None else {"file": file, "start": clip.offset, "stop": clip.offset + clip.frames}


def _unescaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unescaped(own) for key, own in value.items()}
    if isinstance(value, list):
        return [_unescaped(own) for own in value]
    return re.sub(r"([{}])\1", r"\1", value) if isinstance(value, str) else value


def _table_entries(path: Path, encoding: str | None) -> Entries:
    table = read_table(path, "id", "|".join(map(plain, INPUT_KEYS)), encoding)
    keys = [_KEYS.get(plain(name), name) for name in table.header]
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
        entries.append((str(entry.pop("id")), entry if table.delimiter else _unescaped(entry)))
    return unique(path, entries)


def _kaldi_table(path: Path, encoding: str | None) -> dict[str, str]:
    rows = [line.text.split(None, 1) for line in filled_lines(read_text(path, encoding))]
    return unique(path, ((row[0], "".join(row[1:]).strip()) for row in rows if row))


def _kaldi_entries(path: Path, encoding: str | None) -> Entries:
    """`wav.scp` holds the inputs and, as in ESPnet, `spk1.scp` the targets. `segments` and `text` are optional."""
    inputs = _kaldi_table(path, encoding)
    target_lists = [path.with_name(name) for name in TARGET_LISTS if path.with_name(name).is_file()]
    targets = _kaldi_table(target_lists[0], encoding) if target_lists else {}
    for name in sorted(targets.keys() - inputs.keys()):
        raise InputError(f"{name} is in {target_lists[0]} but not in {path}; list it in both or in neither")
    entries: Entries = {name: {"noisy_wav": file, "clean_wav": targets.get(name)} for name, file in inputs.items()}
    if path.with_name("segments").is_file():
        entries = _kaldi_segments(path.with_name("segments"), entries, encoding)
    if path.with_name("text").is_file():
        texts = _kaldi_table(path.with_name("text"), encoding)
        entries = {name: entry | {"words": texts.get(name)} for name, entry in entries.items()}
    return entries


def _kaldi_segments(path: Path, recordings: Entries, encoding: str | None) -> Entries:
    entries = {}
    for name, line in _kaldi_table(path, encoding).items():
        try:
            recording, start, stop = line.split()
            seconds = (float(start), None if float(stop) == -1 else float(stop))
            entries[name] = recordings[recording] | {_SECONDS: seconds}
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: {name} needs a recording of wav.scp, a start and an end, not {line!r}"
            ) from error
    return entries


def _first(entry: dict[str, Any], keys: Iterable[str]) -> Any:
    return next((entry[key] for key in keys if entry.get(key)), None)


def _parts(manifest: Path, name: str, entry: dict[str, Any], keys: tuple[str, ...]) -> list[_Part]:
    source = _first(entry, keys)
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


def _part(manifest: Path, name: str, details: dict[str, Any]) -> _Part:
    file = details.get("file")
    if not isinstance(file, str):
        raise InputError(f'{manifest}: {name} must give a path or {{"file": ..., "start": ..., "stop": ...}}')
    if file.endswith("|"):
        raise InputError(f"{manifest} holds the command {file!r}, and commands are never run; name the audio file")
    start, stop = details.get(_SECONDS) or _bounds(manifest, name, details)
    return _Part(file, start, stop or None)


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
