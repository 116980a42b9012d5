"""Audio files as entries of a corpus: indexed from their headers, in parallel, with a cache."""

import hashlib
import json
import logging
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile as sf
from tqdm import tqdm

from taer_brain.audio.reading import Reader, load, resample
from taer_brain.errors import InputError
from taer_brain.files import atomic, write_json
from taer_brain.framing import RATE

logger = logging.getLogger(__name__)
INDEX_FORMAT = 1
PROBES, PROBE_BYTES = 32, 4096


class Clip(NamedTuple):
    """A file that reads at 16 kHz, or any rate that is asked for, whatever its own."""

    path: str
    rate: int
    channels: int
    frames: int
    offset: int | None = None  # where this starts, if it is only a stretch of the file
    origin: str | None = None  # the file that this is a decoded copy of

    @property
    def samples(self) -> int:
        return self.samples_at(RATE)

    def samples_at(self, rate: int) -> int:
        return self.frames * rate // self.rate

    @property
    def name(self) -> str:
        return Path(self.path).stem

    def read(self, start: int = 0, count: int | None = None, rate: int = RATE) -> np.ndarray:
        """(samples, channels): up to `count` samples from `start`, both counted at `rate`. Bad samples are zero."""
        left = self.samples_at(rate) - start
        count = left if count is None else min(count, left)
        first = start * self.rate // rate
        last = min(self.frames, first + -(-count * self.rate // rate) + 1)
        with Reader(self.path) as reader:
            audio = reader.read((self.offset or 0) + first, (self.offset or 0) + last)
        if not np.isfinite(audio).all():
            logger.warning("%s holds NaN or infinite samples; they are read as zero", self.path)
            audio = np.nan_to_num(audio, posinf=0, neginf=0)
        return resample(audio, self.rate, rate)[:count]


def _cached_map(work: Callable[[Path], Any], paths: Sequence[Path], cache: Path, title: str) -> list[Any]:
    """`work(path)` for each path. A result is reused until the file's size or time changes."""
    try:
        stored = json.loads(cache.read_text(encoding="utf-8"))
        known = stored["files"] if stored["format"] == INDEX_FORMAT else {}
    except (OSError, ValueError, KeyError, TypeError):
        known = {}

    def entry(path: Path) -> list[Any]:
        try:
            status = path.stat()
            stamp = [status.st_size, status.st_mtime_ns]
            old = known.get(str(path))
            return old if old and old[0] == stamp else [stamp, work(path)]
        except (InputError, OSError) as error:
            return [None, str(error)]

    with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
        entries = list(tqdm(pool.map(entry, paths), title, len(paths), leave=False, delay=1, disable=None))
    fresh = {str(path): found for path, found in zip(paths, entries, strict=True) if found[0]}
    if any(known.get(path) != found for path, found in fresh.items()):
        write_json(cache, {"format": INDEX_FORMAT, "files": known | fresh}, overwrite=True)
    faults = [message for stamp, message in entries if stamp is None]
    if faults:
        raise InputError(f"{len(faults)} file(s) cannot be used. Mend or remove them:\n  " + "\n  ".join(faults[:5]))
    return [result for _, result in entries]


def _header(path: Path) -> list[int]:
    with Reader(path) as reader:
        if reader.cut_short:
            raise InputError(f"{path} is cut short; download or copy it again")
        rate, channels, frames = reader.header
        return [rate, channels, frames or len(reader.read())]


def index(paths: Sequence[Path], cache_folder: Path) -> list[Clip]:
    """Clips for the files, from their headers alone."""
    paths = [path.absolute() for path in paths]
    headers = _cached_map(_header, paths, cache_folder / "headers.json", "Reading headers")
    return [Clip(str(path), *header) for path, header in zip(paths, headers, strict=True)]


def checksum(clips: Iterable[Clip], cache_folder: Path) -> str:
    """Of the files' content, wherever they lie. It reads stretches all through each, since a corpus may have 100 GB."""

    def probed(path: Path) -> int:
        total = 0
        with path.open("rb") as file:
            size = path.stat().st_size
            for start in range(0, size, max(PROBE_BYTES, size // PROBES)):
                file.seek(start)
                total = zlib.crc32(file.read(PROBE_BYTES), total)
        return total

    paths = [Path(path) for path in dict.fromkeys(clip.origin or clip.path for clip in clips)]
    sums = _cached_map(probed, paths, cache_folder / "checksums.json", "Checking") if paths else []
    return hashlib.sha256(json.dumps(sums).encode()).hexdigest()[:16]


def decode_once(paths: Sequence[Path], cache_folder: Path, rate: int = RATE) -> list[tuple[Clip, float | None]]:
    """Decode files for mixing, so that drawing a segment costs next to nothing.

    Each comes with its dynamic range in dB (loud frames over quiet frames), or None if it is silent.
    """
    cache_folder = cache_folder.absolute() / ("" if rate == RATE else str(rate))
    frame = rate // 50

    def copy_of(path: Path) -> Path:
        return cache_folder / "decoded" / f"{hashlib.sha1(os.fsencode(path)).hexdigest()}.wav"

    def decode(path: Path) -> list[Any]:
        audio = np.nan_to_num(load(path, rate), posinf=0, neginf=0)
        peak = float(np.abs(audio).max(initial=0))
        with atomic(copy_of(path), overwrite=True, sources=[path]) as partial:
            sf.write(partial, audio * (0.99 / peak) if peak else audio, rate, "PCM_16")
        frames = audio[: len(audio) // frame * frame].reshape(-1, frame * audio.shape[1])
        if not peak or not len(frames):
            return [audio.shape[1], len(audio), None]
        quiet, loud = np.percentile((frames / peak).var(1) + 1e-12, [5, 95])
        return [audio.shape[1], len(audio), float(10 * np.log10(loud / quiet))]

    paths = [path.absolute() for path in paths]
    cache = cache_folder / "decoded.json"
    results = _cached_map(decode, paths, cache, "Decoding")
    for path in paths:
        if not copy_of(path).exists():
            decode(path)
    found = zip(paths, results, strict=True)
    return [
        (Clip(str(copy_of(path)), rate, channels, frames, origin=str(path)), db)
        for path, (channels, frames, db) in found
    ]
