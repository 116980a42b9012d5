"""The pairs of a data set's list, as training takes them and as it writes them down."""

import json
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from taer_brain.audio.stretch import WHOLE, Stretch
from taer_brain.data.clips import Clip, index
from taer_brain.data.examples import Pair, Recorded
from taer_brain.data.lists import Entries, escaped, read_list
from taer_brain.errors import InputError
from taer_brain.files import write_json
from taer_brain.framing import RATE


def read_manifest(
    path: Path, data_root: Path | None, channels: int, cache: Path, blind_ok: bool = False, encoding: str | None = None
) -> Recorded:
    """See `read_list`. With `blind_ok`, it may have no targets."""
    listed = read_list(path, data_root, encoding, paired=not blind_ok)
    clips = dict(zip(listed.files, index(list(listed.files.values()), cache), strict=True))
    pairs = []
    for name, entry in listed.entries.items():
        inputs, targets = (
            [_cut(clips[file], stretch) for file, stretch in role] for role in (entry.inputs, entry.targets)
        )
        pair = Pair(name, tuple(inputs), targets[0] if targets else None)
        _check(listed.path, pair, channels)
        pairs.append(pair)
    return Recorded(pairs, {name: entry.text for name, entry in listed.entries.items() if entry.text}, channels)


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
            entry["words"] = escaped(recorded.texts.get(pair.id, ""))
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


def _source(clip: Clip) -> Any:
    file = escaped(clip.path)
    return file if clip.offset is None else {"file": file, "start": clip.offset, "stop": clip.offset + clip.frames}


def _cut(clip: Clip, stretch: Stretch) -> Clip:
    if stretch == WHOLE:
        return clip
    start, stop = stretch.within(clip.path, clip.rate, clip.frames)
    return clip._replace(frames=stop - start, offset=start)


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
