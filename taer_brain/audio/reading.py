"""The one gate through which audio files come in. libsndfile reads plain samples and seeks; FFmpeg decodes the rest."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
import soundfile as sf

from taer_brain.audio.formats import SOUND_EXTENSIONS, VIDEO_EXTENSIONS
from taer_brain.audio.structure import Extent, Window, sample_extent
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE

if TYPE_CHECKING:
    from taer_brain.audio.decoding import Track

__all__ = ["SOUND_EXTENSIONS", "VIDEO_EXTENSIONS", "Header", "Reader", "find_audio", "load", "load_mono", "resample"]

BLOCK_SAMPLES = 2**15
LOWEST_FILE_RATE, HIGHEST_FILE_RATE = 4000, 768_000
PLAIN_SUBTYPES = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_UNKNOWN_LENGTH = 2**62
_PADDING_SECONDS = 0.5
_SYSTEM_FOLDERS = ("__MACOSX", "lost+found", "System Volume Information", "$RECYCLE.BIN")

Source = str | os.PathLike[str] | IO[bytes]
OnFault = Callable[[InputError], object] | None


class Header(NamedTuple):
    rate: int
    channels: int
    samples: int  # of lossy sound, to within its encoder's padding


def find_audio(
    folder: Path, extensions: frozenset[str] | None = SOUND_EXTENSIONS, unreadable: OnFault = None
) -> list[Path]:
    """Files with these extensions, or any, at any depth and sorted. See `walk`."""
    found = (parent / name for parent, names in walk(folder, unreadable) for name in names)
    return sorted(file for file in found if extensions is None or file.suffix.lower() in extensions)


def walk(folder: Path, unreadable: OnFault = None) -> Iterator[tuple[Path, list[str]]]:
    """Each folder once, with the names of its files. What is hidden, or the system's own, does not count.

    A folder that cannot be listed is an error. It is raised, unless `unreadable` takes it.
    """

    def report(error: OSError) -> None:
        fault = InputError(f"the folder {error.filename} cannot be read: {error.strerror}; check its permissions")
        if unreadable is None:
            raise fault from error
        unreadable(fault)

    seen = set()
    for parent, children, names in os.walk(folder, onerror=report, followlinks=True) if os.path.isdir(folder) else ():
        if (real := os.path.realpath(parent)) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(child for child in children if not child.startswith(".") and child not in _SYSTEM_FOLDERS)
        yield Path(parent), [name for name in names if not name.startswith(".")]


class Reader:
    """An open audio file. A pipe or a file object is first copied to a temporary file, at `path`."""

    def __init__(self, source: Source) -> None:
        self.name = str(source if isinstance(source, str | os.PathLike) else getattr(source, "name", "the file object"))
        with ExitStack() as self._stack:
            self.path = self._on_disk(source)
            with self.path.open("rb") as file:
                start = file.read(64)
            _check_start(self.name, start)
            self._is_mpeg = start.startswith((b"ID3", b"\xff"))
            if not self._is_mpeg and self._sound is None:
                _ = self.track  # it says why the file cannot be read
            self._stack = self._stack.pop_all()

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @cached_property
    def header(self) -> Header:
        sound = self._sound if self.format == "FLAC" else self.plain
        if sound is not None and sound.frames < _UNKNOWN_LENGTH:
            return Header(sound.samplerate, sound.channels, sound.frames)
        # FFmpeg gives all Opus at 48 kHz, and libsndfile at the rate from which it was made.
        rate = self._sound.samplerate if self.format == "OGG" and self._sound is not None else self.track.rate
        return Header(rate, self.track.channels, round(self.track.survey.seconds * rate))

    @property
    def format(self) -> str | None:
        """libsndfile's name for the container, if it knows it."""
        return None if self._is_mpeg or self._sound is None else self._sound.format

    @property
    def sample_type(self) -> str | None:
        """In libsndfile's terms. None for a lossy codec that it does not know."""
        return self._sound.subtype if self.format and self._sound is not None else self.track.sample_type

    @cached_property
    def has_track(self) -> bool:
        """False for the few files that libsndfile reads and FFmpeg does not."""
        try:
            return bool(self.track)
        except InputError:
            return False

    @property
    def layout(self) -> str | None:
        """FFmpeg's name for the channel layout, such as "5.1(side)", if a file of over two channels states one."""
        return self.track.layout if self.header.channels > 2 and self.has_track else None

    @property
    def speakers(self) -> tuple[str, ...] | None:
        """Each channel's loudspeaker in `layout`, such as ("FL", "FR", "FC", "LFE", "SL", "SR")."""
        return self.track.speakers if self.layout else None

    @property
    def start_seconds(self) -> float:
        """What a player's clock shows at the first sample. The sound of a video may start after its picture."""
        if self.format or not self.has_track:
            return 0.0
        return max(0.0, self.track.start_seconds - self.track.origin_seconds)

    @property
    def cut_short(self) -> bool:
        """Whether the header of an uncompressed file promises more audio than the file holds."""
        return self._extent is not None and self._extent.cut_short

    @cached_property
    def track(self) -> "Track":
        """FFmpeg's view of the file."""
        from taer_brain.audio.decoding import Track

        return Track(self.path, self.name, self._runs_on)

    @cached_property
    def plain(self) -> sf.SoundFile | None:
        """libsndfile's view of the file, if that holds all of its sound."""
        sound = None if self._is_mpeg else self._sound
        if sound is None or sound.format in ("FLAC", "MP3") or sound.subtype.startswith("MPEG") or self._joined:
            return None
        if sound.format == "OGG":
            # The two libraries order more channels differently.
            whole = sound.channels <= 2 and sound.frames < _UNKNOWN_LENGTH
            return sound if whole and (not self.has_track or self.track.survey.unbroken) else None
        return self._to_the_end(sound) if self._runs_on else sound

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 blocks of (samples, channels). A damaged file gives what can be read, and a warning."""
        if self.plain is not None:
            blocks = self._plain_blocks(self.plain)
        elif self.track.channels != self.header.channels:
            raise InputError(
                f"{self.name} is damaged: it is marked as {self.header.channels} channel(s) and holds "
                f"{self.track.channels}; download or copy it again"
            )
        else:
            blocks = _in_blocks(self.track.samples(self.header.rate))
        count = 0
        for block in blocks:
            count += len(block)
            yield block
        seconds = count / self.header.rate
        damaged = self._was_damaged(count)
        if damaged and not count:
            raise InputError(f"{self.name} is damaged and none of it can be decoded; download or copy it again")
        if damaged:
            message = f"{self.name} is cut short or damaged; using the {seconds:.2f} s that can be read"
            warnings.warn(message, AudioWarning, 2)
        elif self._runs_on:
            message = f"{self.name} holds more than its header says, as if it was never closed; using {seconds:.2f} s"
            warnings.warn(message, AudioWarning, 2)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """(samples, channels). With `stop`, the formats that libsndfile knows are not decoded from their start."""
        if stop is not None and (segment := self._seek_and_read(start, stop)) is not None:
            return segment
        kept, position = [np.zeros((0, self.header.channels), np.float32)], 0
        for block in self.blocks():
            if position + len(block) > start:
                kept.append(block[max(0, start - position) : None if stop is None else stop - position])
            position += len(block)
            if stop is not None and position >= stop:
                break
        return np.concatenate(kept)

    def _was_damaged(self, count: int) -> bool:
        """Once `count` samples have been read to the end."""
        if self.plain is not None:
            return self.cut_short or count < self.header.samples
        missing = self.track.survey.seconds - count / self.header.rate
        return self.cut_short or self.track.survey.cut_short or self.track.damaged or missing > _PADDING_SECONDS

    def _seek_and_read(self, start: int, stop: int) -> np.ndarray | None:
        sound = self._sound
        if sound is None or not sound.seekable() or (sound.format == "OGG" and sound.channels > 2):
            return None
        if stop > sound.frames and sound is not self.plain:
            return None
        with suppress(sf.SoundFileError):
            sound.seek(start)
            segment = sound.read(stop - start, dtype="float32", always_2d=True)
            if len(segment) == min(stop, sound.frames) - start:
                return segment
        return None

    def _on_disk(self, source: Source) -> Path:
        try:
            if isinstance(source, str | os.PathLike):
                if os.path.isfile(source):
                    open(source, "rb").close()
                    return Path(source)
                source = self._stack.enter_context(open(source, "rb"))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}; check the path") from error
        with suppress(AttributeError, OSError):
            source.seek(0)
        copy = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="taer-")), "input")
        with copy.open("wb") as file:
            shutil.copyfileobj(source, file)
        return copy

    @cached_property
    def _sound(self) -> sf.SoundFile | None:
        # As bytes, a name that is not valid text opens too.
        name = str(self.path) if os.name == "nt" else os.fsencode(self.path)
        try:
            return self._stack.enter_context(sf.SoundFile(name))
        except (sf.SoundFileError, TypeError):  # the second is for a name that ends in .raw
            return None

    @cached_property
    def _extent(self) -> Extent | None:
        return sample_extent(self.path)

    @property
    def _runs_on(self) -> bool:
        return self._extent is not None and self._extent.runs_on

    @property
    def _joined(self) -> bool:
        return self._extent is not None and self._extent.joined

    def _to_the_end(self, sound: sf.SoundFile) -> sf.SoundFile | None:
        """All that follows the header, as bare samples."""
        if self._extent is None or not sound.subtype.startswith(PLAIN_SUBTYPES):
            return None
        window = self._stack.enter_context(Window(self.path, self._extent.start, self.path.stat().st_size))
        endian = self._extent.endian if sound.endian == "FILE" else sound.endian
        bare = sf.SoundFile(window, "r", sound.samplerate, sound.channels, sound.subtype, endian, "RAW")
        return self._stack.enter_context(bare)

    def _plain_blocks(self, sound: sf.SoundFile) -> Iterator[np.ndarray]:
        # A fault shows as too few samples.
        with suppress(sf.SoundFileError):
            if sound.seekable() and sound.tell():
                sound.seek(0)
            while len(block := sound.read(BLOCK_SAMPLES, dtype="float32", always_2d=True)):
                yield block


def _in_blocks(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        if count >= BLOCK_SAMPLES:
            yield np.concatenate(held)
            held, count = [], 0
    if count:
        yield np.concatenate(held)


def _check_start(name: str, start: bytes) -> None:
    if not start:
        raise InputError(f"{name} is empty (0 bytes); download or copy it again")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not audio; run `git lfs pull` in its repository")


def resample(x: np.ndarray, rate: int, new_rate: int = RATE) -> np.ndarray:
    """A whole signal, (samples[, channels]), at another rate."""
    import soxr

    return x if rate == new_rate else soxr.resample(x, rate, new_rate)


def check_file_rate(reader: Reader) -> None:
    """A wrong header must not make a small file huge at 16 kHz."""
    if not LOWEST_FILE_RATE <= reader.header.rate <= HIGHEST_FILE_RATE:
        raise InputError(
            f"{reader.name} is marked {reader.header.rate} Hz, and the limit is {LOWEST_FILE_RATE} to "
            f"{HIGHEST_FILE_RATE}; mend its header, or resample it"
        )


def load(path: Source, rate: int = RATE) -> np.ndarray:
    """A whole file at `rate`: (samples, channels)."""
    with Reader(path) as reader:
        check_file_rate(reader)
        return resample(reader.read(), reader.header.rate, rate)


def load_mono(path: Source) -> np.ndarray:
    """A whole mono file at 16 kHz: (samples,)."""
    audio = load(path)
    if audio.shape[1] != 1:
        raise InputError(f"{path} has {audio.shape[1]} channels where one is needed; extract the channel that you mean")
    return audio[:, 0]
