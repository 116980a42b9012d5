"""Compressed sound and video, through FFmpeg. The picture, other tracks, tags and chapters stay as they are."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

from taer_brain.audio.decoding import Track, set_skip, skip_of
from taer_brain.audio.formats import VIDEO_EXTENSIONS, Ceiling, Format
from taer_brain.audio.peaks import encode_under
from taer_brain.audio.reading import Reader
from taer_brain.audio.remux.carrying import add_flac_pictures, carry_flac_blocks, carry_id3
from taer_brain.audio.remux.details import Details, descriptive, is_cover, is_generated, picture_block
from taer_brain.audio.remux.encoding import DELAYS, LOSSY, MP4_FAMILY, Encoding, choose_encoding, vorbis_level
from taer_brain.audio.samples import write_samples
from taer_brain.errors import AudioWarning, InputError

_USUAL_COVERS = {"bmp": "image/bmp", "mjpeg": "image/jpeg", "png": "image/png"}
_COVERS = {"flac": _USUAL_COVERS, "mp4": _USUAL_COVERS, "mp3": (*_USUAL_COVERS, "gif", "tiff", "webp")}
_HOLD_TRACKS = ("matroska", "mp4", "webm")  # even under an extension for sound alone
_BRANDS = {".m4a": "M4A ", ".m4b": "M4B ", ".m4r": "M4A "}
_WEBM_CODECS = ("av1", "opus", "vorbis", "vp8", "vp9")
_VORBIS_ORDERS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
_AUDIBLE = 1e-3


def write_container(
    partial: Path,
    path: Path,
    form: Format,
    blocks: Iterable[np.ndarray],
    like: Reader,
    channels: int,
    bit_rate: int | None,
    ceiling: Ceiling | None,
) -> None:
    own, remarks = like.track if like.has_track else None, list[str]()

    def encode(sound: Iterable[np.ndarray]) -> None:
        with own.open() if own else nullcontext() as source:
            writer = _Writer(path, form, like, encoding, source)
            writer.write(partial, _not_empty(sound, like, path), channels)
            remarks[:] = writer.remarks

    try:
        encoding = choose_encoding(path, form, like, channels, bit_rate)
        if ceiling is None or (encoding.codec not in LOSSY and encoding.rate == like.header.rate):
            encode(blocks)
        elif (peak := encode_under(ceiling, encode, partial, blocks, like.header.rate, channels)) > ceiling.peak:
            remarks.append(f"{path} peaks at {20 * np.log10(peak):+.1f} dBTP; give it a higher bit rate")
    except (OSError, InputError):
        raise
    except (av.FFmpegError, ValueError) as error:
        raise InputError(
            f"{path} cannot hold {channels} channel(s) at {like.header.rate} Hz and this bit rate, or the input's "
            f"picture ({error}); write a .wav or .mkv file, or keep the input's extension"
        ) from error
    if own and (own.container, form.muxer) in (("mp3", "mp3"), ("mp3", "mp2"), ("aac", "adts")):
        carry_id3(like.path, partial)
    if own and own.container == form.muxer == "flac" and channels == own.channels:
        carry_flac_blocks(like.path, partial)
    elif own and form.muxer == "flac":
        # FLAC holds any picture, though FFmpeg does not write them all.
        rest = [cover for cover in Details.of(own).covers if cover[0] not in _USUAL_COVERS.values()]
        if rest:
            add_flac_pictures(partial, [picture_block(*cover) for cover in rest])
    # Opus is always played at 48 kHz.
    if encoding.rate != like.header.rate and encoding.codec != "opus":
        remarks.append(f"{path} has {encoding.rate} Hz, because {encoding.codec} cannot hold {like.header.rate} Hz")
    for remark in remarks:
        warnings.warn(remark, AudioWarning, 2)


def _not_empty(blocks: Iterable[np.ndarray], like: Reader, path: Path) -> Iterator[np.ndarray]:
    filled = (block for block in blocks if len(block))
    first = next(filled, None)
    if first is None:
        raise InputError(f"{like.name} has no samples, and {path.suffix} cannot hold none; write a .wav file")
    return chain([first], filled)


class _Writer:
    """The new sound, and the source's other tracks copied packet by packet in step with it."""

    def __init__(self, path: Path, form: Format, like: Reader, encoding: Encoding, source: Any) -> None:
        self.path, self.like, self.encoding, self.source = path, like, encoding, source
        self.own: Track | None = like.track if source else None
        self.details = Details.of(self.own) if self.own else Details()
        self.muxer, self.remarks = form.muxer, list[str]()
        self.others = [stream for stream in source.streams if self._belongs(stream)] if source else []
        if self.muxer == "webm" and not self._fits_webm():
            self.muxer = "matroska"  # as browsers record H.264
        self.twins: dict[int, Any] = {}
        self.packets = like.track.packets(source) if self.others else iter(())

    def _belongs(self, stream: Any) -> bool:
        if stream.index == self.like.track.index or is_generated(stream):
            return False
        if is_cover(stream):
            return stream.codec_context.name in _COVERS.get(self.muxer, ())
        if stream.type in ("attachment", "data"):
            return stream.type == "attachment" and self.muxer == "matroska"
        if not stream.codec_context:
            return False
        return self.path.suffix.lower() in VIDEO_EXTENSIONS or (stream.type != "video" and self.muxer in _HOLD_TRACKS)

    def _fits_webm(self) -> bool:
        pictures = [stream.codec_context.codec.canonical_name for stream in self.others if stream.type == "video"]
        foreign = [codec for codec in (self.encoding.codec, *pictures) if codec not in _WEBM_CODECS]
        if foreign and self.like.path.suffix.lower() != self.path.suffix.lower():
            message = f"{self.path} is Matroska inside, because WebM has no place for {', '.join(foreign)}"
            self.remarks.append(f"{message}; name it .mkv if a player refuses it")
        return not foreign

    def _options(self) -> dict[str, str]:
        if self.muxer == "mp3":
            return {"id3v2_version": "3"}  # Windows shows no cover from version 4
        if self.muxer == "ogg" and self.encoding.codec == "vorbis":
            # FFmpeg's reader takes the padding off only if the sound spans several pages.
            return {"page_duration": str(int(np.clip(2.5e5 * self.like.header.samples / self.encoding.rate, 1, 1e6)))}
        if self.muxer not in MP4_FAMILY:
            return {}
        # MP4 notes the true length in the movie's time scale, which by default counts milliseconds.
        options = {"movie_timescale": str(self.encoding.rate), "movflags": "+faststart"}
        if brand := _BRANDS.get(self.path.suffix.lower()):
            options["brand"] = brand
        if any(name.startswith("com.") for name in self.details.tags) and not self.details.covers:
            options["movflags"] += "+use_metadata_tags"  # phones' own tags
        return options

    def write(self, partial: Path, blocks: Iterator[np.ndarray], channels: int) -> None:
        keeps_time = any(not is_cover(stream) for stream in self.others)
        start = self.own.start_seconds if self.own and keeps_time else 0.0
        with ExitStack() as stack:
            vorbis, samples = None, 0
            if self.encoding.codec == "vorbis":
                vorbis, samples = stack.enter_context(self._as_vorbis(partial, blocks, channels))
            output = stack.enter_context(av.open(f"file:{partial}", "w", self.muxer, container_options=self._options()))
            sound = self._add_streams(output, vorbis)
            self._add_details(output, sound)
            output.start_encoding()
            packets = _moved(vorbis, sound, start, samples) if vorbis else self._encoded(sound, blocks, start)
            self._copy_others(output, start)
            if self.muxer == "mp3":
                packets = _with_whole_delay(packets)
            copied = start
            for packet in packets:
                seconds = float((packet.pts or 0) * packet.time_base)
                output.mux(packet)
                if seconds > copied:
                    copied = self._copy_others(output, seconds)
            self._copy_others(output, np.inf)

    def _add_streams(self, output: Any, vorbis: Any) -> Any:
        """In the source's order. Returns the one for the new sound."""
        place = self.own.index if self.own else 0
        for stream in self.others:
            if stream.index < place and not is_cover(stream):
                self._add_twin(output, stream)
        sound = output.add_stream_from_template(vorbis, opaque=True) if vorbis else self.encoding.add_to(output)
        for stream in self.others:
            if stream.index > place or is_cover(stream):
                self._add_twin(output, stream)
        return sound

    def _add_twin(self, output: Any, stream: Any) -> None:
        essential = stream.type == "video" and not is_cover(stream)
        # Any other track that does not fit is named in a warning afterwards.
        with suppress(*() if essential else (ValueError,)):
            twin = self.twins[stream.index] = output.add_stream_from_template(stream, opaque=True)
            twin.metadata.update(stream.metadata)
            twin.disposition = stream.disposition.value
            if essential and self.muxer in MP4_FAMILY and stream.codec_context.codec_tag == "hvc1":
                twin.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default

    def _add_details(self, output: Any, sound: Any) -> None:
        if self.own is None:
            return
        output.metadata.update(self.details.tags)
        if self.own.container != "ogg" and self.muxer != "ogg":
            old = self.source.streams[self.own.index]
            sound.metadata.update(descriptive(old.metadata))
            sound.disposition = old.disposition.value
        if self.muxer in ("flac", "ogg"):
            output.metadata.update(self.details.chapter_comments())
        else:
            output.set_chapters(self.source.chapters())
        if self.muxer == "ogg":
            sound.metadata.update(self.details.cover_comment())
        if self.muxer == "matroska":
            for number, (kind, picture) in enumerate(self.details.covers):
                output.add_attachment(f"cover{number or ''}.{kind.partition('/')[2]}", kind, picture)

    def _copy_others(self, output: Any, until_seconds: float) -> float:
        """Returns how far they have got."""
        for packet in self.packets:
            if packet.size and packet.stream.index in self.twins:
                seconds = float((packet.dts or packet.pts or 0) * packet.time_base)
                packet.stream = self.twins[packet.stream.index]
                output.mux(packet)
                if seconds > until_seconds:
                    return seconds
        return np.inf

    def _encoded(self, sound: Any, blocks: Iterator[np.ndarray], start: float) -> Iterator[Any]:
        rate = self.like.header.rate
        delay = round(self.encoding.delay(self.muxer, sound.codec_context.frame_size) * rate / self.encoding.rate)
        position = round(start * rate) + delay
        for block in self._earlier(blocks, delay):
            interleaved = np.ascontiguousarray(self.encoding.gain * block, np.float32).reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(interleaved, "flt", sound.codec_context.layout.name)
            frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), position
            position += len(block)
            yield from sound.encode(frame)
        yield from sound.encode()

    def _earlier(self, blocks: Iterator[np.ndarray], samples: int) -> Iterator[np.ndarray]:
        """The sound moved forward by the encoder's delay, so that it is heard on time."""
        first = next(blocks)
        if samples < 0:
            yield np.zeros((-samples, first.shape[1]), np.float32)
        while len(first) <= samples and (more := next(blocks, None)) is not None:
            first = np.concatenate([first, more])
        samples = min(max(0, samples), len(first) - 1)
        # Where the input has the same codec, this stretch is its own encoder's delay.
        if np.abs(first[:samples]).max(initial=0) > _AUDIBLE and not (
            self.own and self.own.codec == self.encoding.codec
        ):
            self.remarks.append(
                f"{self.path} stays in sync at the cost of its first {1000 * samples / self.like.header.rate:.0f} ms, "
                "which this format spends on starting the encoder; .m4a, .mp4 and .mkv keep them"
            )
        yield first[samples:]
        yield from blocks

    @contextmanager
    def _as_vorbis(self, partial: Path, blocks: Iterator[np.ndarray], channels: int) -> Iterator[Any]:
        """The sound, encoded by libsndfile, as a stream to copy and its length."""
        rate, order = self.encoding.rate, _VORBIS_ORDERS.get(channels, list(range(channels)))
        level = vorbis_level(rate, channels, self.encoding.bit_rate or 0)
        bare = partial.with_name(f"{partial.stem}-vorbis.ogg")
        try:
            samples = write_samples(
                bare, self.path, (block[:, order] for block in blocks), rate, channels, ("OGG", "VORBIS"), level=level
            )
            with av.open(f"file:{bare}") as container:
                yield container.streams.audio[0], samples
        finally:
            bare.unlink(missing_ok=True)


def _with_whole_delay(packets: Iterator[Any]) -> Iterator[Any]:
    """FFmpeg 9's MP3 encoder spreads its delay over short packets, and its muxer reads only the first."""
    first = next(packets)
    set_skip(first, DELAYS["mp3"], skip_of(first)[1])
    return chain([first], packets)


def _moved(source: Any, target: Any, start: float, samples: int) -> Iterator[Any]:
    """FFmpeg mistimes the packets of a stream that fits one Ogg page, as a short or silent one does.

    So each is decoded to find its length. The first only primes the decoder.
    """
    rate = source.codec_context.rate
    position = round(start * rate)
    end = position + samples
    for old in source.container.demux(source):
        if old.size:
            packet = av.Packet(bytes(old))
            length = sum(frame.samples for frame in source.codec_context.decode(packet))
            packet.stream, packet.time_base = target, Fraction(1, rate)
            packet.pts = packet.dts = position if length else position - old.duration
            packet.duration = min(length, end - position) if length else old.duration
            position += length
            if position > end:
                set_skip(packet, 0, position - end)
            yield packet
