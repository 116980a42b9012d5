"""Writing through libsndfile, so that no failed write goes unnoticed."""

import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf

from taer_brain.audio.reading import BLOCK_SAMPLES
from taer_brain.errors import InputError

# FFmpeg's names for tags, and libsndfile's.
_TAGS = {name: name for name in ("title", "artist", "album", "date", "genre", "comment", "copyright")}
_TAGS["track"] = "tracknumber"


class _Watched(io.FileIO):
    """Remembers a failed write. libsndfile's encoders would carry on, and leave a short file that looks whole."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.fault:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.fault = error
        return len(data)


def write_samples(
    partial: Path,
    path: Path,
    blocks: Iterable[np.ndarray],
    rate: int,
    channels: int,
    form: tuple[str, str],
    *,
    level: float | None = None,
    tags: Mapping[str, str] | None = None,
) -> int:
    """Write to `partial`; messages name `path`. `form` is libsndfile's format and subtype. Returns the length."""
    container, subtype = form
    with _Watched(partial, "w+") as file:
        try:
            with sf.SoundFile(file, "w", rate, channels, subtype, format=container, compression_level=level) as sound:
                _set_tags(sound, tags or {})
                for block in blocks:
                    # Vorbis overflows the stack on long writes.
                    for start in range(0, len(block), BLOCK_SAMPLES):
                        sound.write(block[start : start + BLOCK_SAMPLES])
                    if file.fault:
                        break
                samples = sound.frames
        except sf.SoundFileError as error:
            raise file.fault or InputError(
                f"{path} cannot hold {channels} channel(s) at {rate} Hz as {container}; write a .wav file"
            ) from error
        if file.fault:
            raise file.fault
    return samples


def _set_tags(sound: sf.SoundFile, tags: Mapping[str, str]) -> None:
    for name, value in tags.items():
        if name.lower() in _TAGS:
            with suppress(sf.SoundFileError):  # the format has no place for it
                setattr(sound, _TAGS[name.lower()], value)
