"""Compressed sound, through FFmpeg: to the real end of the file, and true to its timestamps."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from taer_brain.audio.structure import Window, is_unfinished_ogg, parts
from taer_brain.errors import AudioWarning, InputError

# Timestamps jitter by less. A Vorbis or WMA packet's may be out by a whole packet.
SHORTEST_GAP_SECONDS = 0.015
# A longer jump, or one backwards, is a clock that was reset.
LONGEST_GAP_SECONDS = 3600
_SLACK_SECONDS = 0.2
# Tags need not be UTF-8. From version 19 on, PyAV takes them without being told to.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
_SKIP = struct.Struct("<II2x")
# FFmpeg only guesses the length of the others.
_STATE_THEIR_LENGTH = ("flac", "matroska", "mov", "ogg")


class Survey(NamedTuple):
    """What the packets show without being decoded."""

    seconds: float
    unbroken: bool  # one part, with no gap
    cut_short: bool
    bit_rate: int
    constant: bool  # whether the bit rate is


class Track:
    """The sound track that players choose. `to_the_end` reads past the size that a WAV header states."""

    def __init__(self, path: Path, name: str, to_the_end: bool = False) -> None:
        self.path, self.name = path, name
        # A playlist in disguise must not reach the network.
        self._options = {"protocol_whitelist": "file", "ignore_length": str(int(to_the_end))}
        self.damaged = False  # known once it has been decoded
        try:
            with self.open() as container:
                self._describe(container)
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{name} is not audio that can be decoded; check what the file holds") from error

    def _describe(self, container: Any) -> None:
        stream = _heard_sound(container)
        if stream is None:
            raise InputError(f"{self.name} has no sound that can be decoded; check what the file holds")
        context = stream.codec_context
        self.container: str = container.format.name.split(",")[0]
        self.tracks: int = len(container.streams.audio)
        self.number: int = 1 + container.streams.audio.index(stream)  # among those
        self.index: int = stream.index
        self.rate: int = context.rate
        self.channels: int = context.channels
        self.layout: str | None = None if context.layout.name.endswith("channels") else context.layout.name
        self.speakers = tuple(channel.name for channel in context.layout.channels) if self.layout else None
        self.origin_seconds: float = max(0, container.start_time or 0) / av.time_base  # where a player's clock starts
        self.codec: str = context.codec.canonical_name
        self.profile: str = context.profile or ""
        self.sample_type = _sample_type(self.codec, context)
        self._stated_bit_rate: int = context.bit_rate or 0

    @contextmanager
    def open(self, part: tuple[int, int] | None = None) -> Iterator[Any]:
        with ExitStack() as stack:
            source = stack.enter_context(Window(self.path, *part)) if part else f"file:{self.path}"
            kind = self.container if part else None
            yield stack.enter_context(av.open(source, "r", kind, self._options, **_ANY_TAGS))

    @cached_property
    def _parts(self) -> list[tuple[int, int] | None]:
        found = parts(self.path, self.container)
        return [*found] if len(found) > 1 else [None]

    def _streams(self) -> Iterator[Any]:
        """The sound of each part."""
        for part in self._parts:
            with ExitStack() as stack:
                try:
                    stream = _heard_sound(stack.enter_context(self.open(part)))
                except av.FFmpegError:
                    stream = None
                if stream is None:
                    self.damaged = True
                else:
                    yield stream

    def packets(self, container: Any, *streams: Any) -> Iterator[Any]:
        """Of these streams or of all, up to the end or to damage that FFmpeg cannot get past."""
        try:
            yield from container.demux(*streams)
        except av.FFmpegError:
            self.damaged = True
        except IndexError:
            # PyAV trips, after the last packet, over a track that appeared on the way.
            return

    @cached_property
    def _is_timed(self) -> bool:
        """Early FLAC encoders number their packets in another way, which FFmpeg takes for a gap after each."""
        if self.container != "flac":
            return True
        with self.open() as container:
            packets = islice(self.packets(container, container.streams[self.index]), 32)
            times = [(packet.pts, packet.pts + (packet.duration or 0)) for packet in packets if packet.pts is not None]
        return 2 * sum(before[1] != after[0] for before, after in pairwise(times)) < len(times)

    @cached_property
    def survey(self) -> Survey:
        sizes: list[int] = []
        seconds = sounding = 0.0
        cut_short = self.container == "ogg" and is_unfinished_ogg(self.path)
        for stream in self._streams():
            clock, reached = _Clock(self.codec, self._is_timed), 0.0
            for packet in self.packets(stream.container):
                start, duration = _seconds(packet.pts, packet), _seconds(packet.duration, packet) or 0.0
                own = packet.stream.index == stream.index
                if own and packet.size:
                    sizes.append(packet.size)
                    sounding += duration
                    clock.advance(start, duration)
                if own or not self._states_own_length(stream):
                    reached = max(reached, (start or 0) + duration)
            promised = self._promised_seconds(stream)
            cut_short |= promised is not None and reached < promised - _SLACK_SECONDS
            agrees = promised is not None and abs(promised - clock.elapsed) < _SLACK_SECONDS
            seconds += promised if promised and agrees else clock.elapsed
        # The durations of Vorbis packets do not add up.
        gapless = self.codec == "vorbis" or seconds < sounding + SHORTEST_GAP_SECONDS
        unbroken = len(self._parts) == 1 and gapless and not cut_short
        return Survey(seconds, unbroken, cut_short, *self._bit_rate(np.array(sizes), sounding or seconds))

    def _states_own_length(self, stream: Any) -> bool:
        """Matroska states only that of the whole, which FFmpeg copies to a track that starts late."""
        return bool(stream.duration) and self.container != "matroska"

    def _promised_seconds(self, stream: Any) -> float | None:
        # An MP3 with a length header also states its encoder's delay.
        if self.container not in _STATE_THEIR_LENGTH and not (self.container == "mp3" and stream.start_time):
            return None
        if self._states_own_length(stream):
            return _seconds(stream.duration, stream)
        return stream.container.duration / av.time_base if stream.container.duration else None

    def _bit_rate(self, sizes: np.ndarray, seconds: float) -> tuple[int, bool]:
        if not len(sizes) or not seconds:
            return self._stated_bit_rate, False
        small, large = np.percentile(sizes, (2, 98))
        # Digital silence costs next to nothing, and says nothing of the quality.
        busy = sizes[sizes > large / 10] if self.codec in ("aac", "opus") else sizes
        # An AAC encoder spends a burst after each silence, and the next would spend its own on top.
        measured = round(8 * (np.median(busy) if self.codec == "aac" else busy.mean()) * len(sizes) / seconds)
        nominal = self.codec == "vorbis" or abs(self._stated_bit_rate - measured) < 0.05 * measured
        return self._stated_bit_rate if nominal and self._stated_bit_rate else measured, bool(large - small <= 2)

    @cached_property
    def start_seconds(self) -> float:
        """When the first sample is heard, on the clock of the file's other tracks."""
        for stream in self._streams():
            for frame in self._frames(stream):
                return frame.time or 0.0
        return 0.0

    def _frames(self, stream: Any) -> Iterator[Any]:
        for packet in self.packets(stream.container, stream):
            if self.codec == "opus" and self.container == "matroska":
                _skip_all_priming(packet)
            try:
                yield from packet.decode()
            except av.FFmpegError:
                # Its time is made up with silence. A tag among the packets is no damage.
                self.damaged |= not bytes(packet).startswith((b"ID3", b"TAG", b"APETAGEX"))

    def samples(self, rate: int) -> Iterator[np.ndarray]:
        """Float32 (samples, channels), a packet at a time. A gap in the timestamps becomes silence."""
        if self.tracks > 1:
            message = f"{self.name} has {self.tracks} sound tracks; only the default, number {self.number}, is used"
            warnings.warn(message, AudioWarning, 2)
        return self.decoded(rate)

    def decoded(self, rate: int) -> Iterator[np.ndarray]:
        for stream in self._streams():
            # AAC pads its last packet. The MP4 family records the true length.
            stated = self._promised_seconds(stream) if self.container == "mov" else None
            exact = stated and abs(stated - self.survey.seconds) < _SLACK_SECONDS
            left = round(stated * rate) if stated and exact else 2**62
            for block in self._timeline(stream, rate):
                yield block[:left]
                left = max(0, left - len(block))

    def _timeline(self, stream: Any, rate: int) -> Iterator[np.ndarray]:
        clock, converter = _Clock(self.codec, self._is_timed), _Converter(self, rate)
        for frame in self._frames(stream):
            silence = round(rate * clock.advance(frame.time, frame.samples / frame.rate))
            # Elsewhere a gap is how a recorder leaves out silence, or a call's lost packets.
            self.damaged |= silence > 0 and self.container in ("flac", "ogg") and self.codec != "opus"
            for start in range(0, silence, rate):
                yield np.zeros((min(rate, silence - start), self.channels), np.float32)
            yield from converter.push(frame)
        yield from converter.flush()


class _Clock:
    """Follows a track's timestamps, to find where it falls silent."""

    def __init__(self, codec: str, timed: bool) -> None:
        self.elapsed, self._timed = 0.0, timed
        self._origin: float | None = None
        self._coarse = codec.startswith(("vorbis", "wma"))
        self._shortest = SHORTEST_GAP_SECONDS

    def advance(self, start: float | None, duration: float) -> float:
        """Returns the seconds that are missing before this stretch."""
        if self._coarse:
            self._shortest = max(self._shortest, 2 * duration, 0.05)
        gap = 0.0
        if start is not None and self._timed:
            late = np.inf if self._origin is None else start - self._origin - self.elapsed
            if not -1 < late < LONGEST_GAP_SECONDS:
                self._origin = start - self.elapsed
            elif late > self._shortest:
                gap = late
        self.elapsed += gap + duration
        return gap


class _Converter:
    """Frames to arrays with the track's channels at one rate, though a joined file may change both."""

    def __init__(self, track: Track, rate: int) -> None:
        self._track, self._rate = track, rate
        self._form: tuple[str, str, int] | None = None
        self._resampler: Any = None

    def push(self, frame: Any) -> Iterator[np.ndarray]:
        form = frame.format.name, frame.layout.name, frame.rate
        if form != self._form:
            yield from self.flush()
            track, channels = self._track, frame.layout.nb_channels
            if channels > track.channels or frame.rate > track.rate:
                warnings.warn(
                    f"{track.name} changes to {channels} channel(s) at {frame.rate} Hz on the way; "
                    f"all of it is read as {track.channels} at {self._rate} Hz",
                    AudioWarning,
                    2,
                )
            layout = frame.layout if channels == track.channels else track.layout or f"{track.channels}c"
            self._form, self._resampler = form, av.AudioResampler("flt", layout, self._rate)
        frame.pts = None
        yield from self._arrays(frame)

    def flush(self) -> Iterator[np.ndarray]:
        if self._resampler:
            yield from self._arrays(None)

    def _arrays(self, frame: Any) -> Iterator[np.ndarray]:
        for converted in self._resampler.resample(frame):
            yield converted.to_ndarray().reshape(-1, self._track.channels)


def _sample_type(codec: str, context: Any) -> str | None:
    if not (context.codec.lossless and context.format) or codec == "dts":
        return None
    if codec.startswith("pcm_s32"):
        return "PCM_32"
    return {"s32": "PCM_24", "flt": "FLOAT", "dbl": "DOUBLE"}.get(context.format.packed.name, "PCM_16")


def skip_of(packet: Any) -> tuple[int, int]:
    """How many samples are the encoder's own, from the packet's start and up to its end."""
    return _SKIP.unpack(bytes(packet.get_sidedata("skip_samples"))) if packet.has_sidedata("skip_samples") else (0, 0)


def set_skip(packet: Any, at_start: int, at_end: int) -> None:
    kind = av.packet.packet_sidedata_type_from_literal("skip_samples")
    skip = av.packet.PacketSideData(kind, _SKIP.size)  # type: ignore[call-arg]
    skip.update(_SKIP.pack(at_start, at_end))
    packet.set_sidedata(skip)


def _skip_all_priming(packet: Any) -> None:
    """FFmpeg 5 and before stated too short a delay for Opus made from less than 48 kHz. Opus's own header is right."""
    at_start, at_end = skip_of(packet)
    if at_start:
        set_skip(packet, int.from_bytes(packet.stream.codec_context.extradata[10:12], "little"), at_end)


def _heard_sound(container: Any) -> Any:
    """The first that is marked as the default, or else the first."""
    decodable = [s for s in container.streams.audio if (own := s.codec_context) and own.rate and own.channels]
    marked = [stream for stream in decodable if stream.disposition & type(stream.disposition).default]
    return next(iter(marked or decodable), None)


def _seconds(ticks: int | None, clocked: Any) -> float | None:
    if ticks is None or not (unit := clocked.time_base):
        return None
    return ticks * unit.numerator / unit.denominator
