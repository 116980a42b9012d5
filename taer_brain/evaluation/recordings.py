"""Recordings at 16 kHz, of which a long one waits on disk and is worked on in pieces."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr

from taer_brain.audio.reading import Reader, check_file_rate, resample
from taer_brain.audio.stretch import WHOLE, Stretch
from taer_brain.errors import InputError
from taer_brain.framing import RATE

PIECE_SAMPLES = 30 * RATE
WINDOW_SAMPLES = 12 * RATE  # a model in torch needs some 10 MB a second
MOST_HOURS = 4
SUBMISSION = ".npy"  # what a recipe writes for the L3DAS22 challenge


class Stored:
    """Float32 samples in a temporary file, sliced like an array. A copy in another process reads the same file."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is that of one sample: () or (channels,)."""
        descriptor, self.path = tempfile.mkstemp(prefix="taer-")
        os.close(descriptor)
        weakref.finalize(self, Path(self.path).unlink, missing_ok=True)
        self.shape, self.samples = shape, 0

    def append(self, block: np.ndarray) -> None:
        try:
            with open(self.path, "ab") as file:
                file.write(block.tobytes())
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.path) from error
        self.samples += len(block)

    def __len__(self) -> int:
        return self.samples

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(self.samples)
        width = int(np.prod(self.shape))
        values = np.fromfile(self.path, np.float32, max(0, stop - start) * width, offset=4 * start * width)
        return values.reshape(-1, *self.shape)


Recording = np.ndarray | Stored


def load_recording(path: Path, channels: int | None = None, stretch: Stretch = WHOLE) -> Recording:
    """(samples, channels), or (samples,) of a mono file if `channels` is None."""
    if path.suffix == SUBMISSION and channels is None:
        return _submitted(path)
    with Reader(path) as reader:
        rate, found, samples = reader.header
        check_limits(reader)
        if found != (channels or 1):
            raise InputError(f"{path} has {found} channel(s) where {channels or 1} is needed; extract what you mean")
        shape = (channels,) if channels else ()
        if stretch != WHOLE:
            return resample(reader.read(*stretch.within(reader.name, rate, samples)), rate).reshape(-1, *shape)
        blocks = (block.reshape(-1, *shape) for block in _at_16_khz(reader))
        if samples * RATE <= PIECE_SAMPLES * rate:
            return np.concatenate([np.zeros((0, *shape), np.float32), *blocks])
        stored = Stored(shape)
        for block in blocks:
            stored.append(block)
        return stored


def _submitted(path: Path) -> np.ndarray:
    """A NumPy file has no rate. The challenge's is ours."""
    try:
        audio = np.lib.format.open_memmap(path, "r").squeeze()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not an array of samples ({error}); write it again with numpy.save") from error
    if audio.ndim != 1 or audio.dtype.kind != "f" or len(audio) > MOST_HOURS * 3600 * RATE:
        raise InputError(
            f"{path} holds {audio.dtype} shaped {audio.shape}; save mono floats at 16 kHz, of up to {MOST_HOURS} hours"
        )
    return np.array(audio, np.float32)


def check_limits(reader: Reader) -> None:
    check_file_rate(reader)
    hours = reader.header.samples / reader.header.rate / 3600
    if hours > MOST_HOURS:
        raise InputError(f"{reader.name} lasts {hours:.1f} hours, and the limit is {MOST_HOURS}; split it")


def _at_16_khz(reader: Reader) -> Iterator[np.ndarray]:
    rate, channels, _ = reader.header
    if rate == RATE:
        yield from reader.blocks()
        return
    resampler = soxr.ResampleStream(rate, RATE, channels)
    for block in reader.blocks():
        yield resampler.resample_chunk(block)
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def shortened(recording: Recording, samples: int) -> Recording:
    if isinstance(recording, Stored):
        recording.samples = min(samples, len(recording))
        return recording
    return recording[:samples]


def pieces(recording: Recording) -> Iterator[np.ndarray]:
    return (recording[start : start + PIECE_SAMPLES] for start in range(0, len(recording), PIECE_SAMPLES))


def windows(recording: Recording, before: int, after: int) -> Iterator[tuple[np.ndarray, slice]]:
    """Each stretch with so many samples of its surroundings, and where in that it lies."""
    for start in range(0, len(recording), WINDOW_SAMPLES):
        first, stop = max(0, start - before), min(len(recording), start + WINDOW_SAMPLES)
        yield recording[first : stop + after], slice(start - first, stop - first)


def peak(recording: Recording) -> float:
    """Not finite if a sample is not."""
    return float(np.max([np.abs(piece).max() for piece in pieces(recording)], initial=0))
