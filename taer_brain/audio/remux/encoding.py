"""Which codec, bit rate and sample rate compressed sound gets: the input's, wherever that is possible."""

import io
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile as sf

from taer_brain.audio.decoding import Track
from taer_brain.audio.formats import LOSSLESS, Format
from taer_brain.audio.reading import Reader

# The lossy codecs that can be written, and by how many samples each delays the sound where the container cannot
# say so. FFmpeg's WMA decoder skips one packet too many, which `Encoding.delay` makes up for.
DELAYS = {
    "aac": 1024,
    "ac3": 256,
    "eac3": 256,
    "mp2": 481,
    "mp3": 1105,
    "opus": 0,
    "vorbis": 0,
    "wmav1": 0,
    "wmav2": 0,
}
_ENCODERS = {"mp3": "libmp3lame", "opus": "libopus"}
LOSSY = frozenset(DELAYS)
MP4_FAMILY = ("3g2", "3gp", "mov", "mp4")
_STATE_THE_DELAY = (*MP4_FAMILY, "matroska", "mp3", "ogg", "webm")
_DEMUXERS = {"vob": "mpeg", "webm": "matroska"}
_MP2_KILOBITS = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384)
_MP2_LOW_RATE_KILOBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
# LAME turns its input down by a factor, below these bit rates.
_MP3_SCALES = {176_000: 0.95, 208_000: 0.97, 240_000: 0.98}
BITS_PER_SAMPLE = 2.5


@dataclass(frozen=True)
class Encoding:
    codec: str
    rate: int
    layout: str
    bit_rate: int | None  # None for a lossless codec
    constant: bool
    deep: bool  # whether a lossless codec gets more than 16 bits

    @property
    def gain(self) -> float:
        """What the sound is multiplied by, to come out of the encoder at its own level."""
        scales = [scale for limit, scale in _MP3_SCALES.items() if self.codec == "mp3" and (self.bit_rate or 0) < limit]
        return 1 / min(scales, default=1)

    def add_to(self, output: Any) -> Any:
        """An encoding stream. FFmpeg's wheels have no usable Vorbis encoder, so that is libsndfile's job."""
        stream = output.add_stream(_ENCODERS.get(self.codec, self.codec), self.rate, layout=self.layout)
        context = stream.codec_context
        if self.bit_rate:
            context.bit_rate = self.bit_rate
            if self.codec == "mp3":
                context.format = "fltp"  # integers would clip what `gain` lifts beyond full scale
                context.options["abr"] = str(int(not self.constant))
            if self.codec == "aac":
                context.options["aac_coder"] = "fast"  # the default errs some 20 dB more on speech, and overshoots
                context.options["aac_pns"] = "0"  # the noise that it puts in place of a band can lift a peak by 1.7 dB
            if self.codec == "opus":
                context.options["vbr"] = "off" if self.constant else "constrained"
        else:
            formats = {form.packed.name: form for form in context.codec.audio_formats}
            context.format = formats.get("s32" if self.deep else "s16", context.format)
        return stream

    def delay(self, muxer: str, packet_samples: int) -> int:
        """How many samples late the sound would be heard in this container."""
        if self.codec.startswith("wma"):
            return -packet_samples
        return 0 if muxer in _STATE_THE_DELAY else DELAYS.get(self.codec, 0)


def choose_encoding(path: Path, form: Format, like: Reader, channels: int, bit_rate: int | None) -> Encoding:
    own = like.track if like.has_track else None
    codec = form.codec
    if own and (own.codec in LOSSY or own.codec.startswith(LOSSLESS)) and _can_encode(own.codec):
        stays = _is_same_format(path, form, own) and path.suffix.lower() not in (".mp2", ".mp3", ".opus")
        codec = own.codec if stays or own.codec.startswith(form.also) else codec
    rate = _nearest_rate(codec, like.header.rate)
    layout = own.layout if own and own.layout and channels == own.channels else _layout(codec, channels)
    deep = like.sample_type in ("PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ALAC_20", "ALAC_24", "ALAC_32")
    if codec not in LOSSY:
        return Encoding(codec, rate, layout, None, False, deep)
    # Nobody who asks for an MP3 expects a variable rate.
    constant = own.survey.constant if own and own.codec == codec and not bit_rate else codec == "mp3"
    wish = bit_rate or _bit_rate(codec, own, rate, channels)
    return Encoding(codec, rate, layout, _possible_bit_rate(codec, wish, rate, channels), constant, deep)


def _layout(codec: str, channels: int) -> str:
    """For channels that have none. A lossy codec keeps only the lowest notes of a bass channel."""
    without_bass = {3: "3.0"} | ({6: "6.0", 7: "7.0", 8: "octagonal"} if codec == "aac" else {})
    return without_bass.get(channels, f"{channels}c")


def _is_same_format(path: Path, form: Format, own: Track) -> bool:
    """A pipe has no extension, and a file may have the wrong one."""
    demuxer = "mov" if form.muxer in MP4_FAMILY else _DEMUXERS.get(form.muxer, form.muxer)
    return own.container == demuxer and own.path.suffix.lower() in ("", path.suffix.lower())


def _can_encode(codec: str) -> bool:
    try:
        av.Codec(_ENCODERS.get(codec, codec), "w")
    except ValueError:
        return codec == "vorbis"
    return True


def _nearest_rate(codec: str, rate: int) -> int:
    """The lowest that the codec allows and that loses nothing, or else its highest."""
    if codec == "vorbis":
        return rate
    if codec.startswith("wma"):
        return min(rate, 48000)
    rates = av.Codec(_ENCODERS.get(codec, codec), "w").audio_rates or [rate]
    return min((allowed for allowed in rates if allowed >= rate), default=max(rates))


def _bit_rate(codec: str, own: Track | None, rate: int, channels: int) -> int:
    usual = channels * int(max(24000, BITS_PER_SAMPLE * min(rate, 48000)))
    if own is None or own.codec not in LOSSY or not own.survey.bit_rate:
        return usual
    kept = own.survey.bit_rate * channels // own.channels
    if own.profile.startswith("HE-AAC"):
        return 2 * kept  # plain AAC, which is all that can be written, needs that for the same quality
    return kept if own.codec == codec else max(kept, usual)


def _possible_bit_rate(codec: str, wish: int, rate: int, channels: int) -> int:
    """The other encoders choose the nearest themselves."""
    if codec == "mp2":
        allowed = _MP2_KILOBITS if rate >= 32000 else _MP2_LOW_RATE_KILOBITS
        return 1000 * min(allowed, key=lambda kilobits: abs(1000 * kilobits - wish))
    if codec == "opus":
        return min(max(wish, 6000), 256_000 * channels)
    return max(wish, 24000) if codec.startswith("wma") else wish


def vorbis_level(rate: int, channels: int, bit_rate: int) -> float:
    """libsndfile's compression level whose nominal bit rate is nearest."""

    def distance(level: float) -> int:
        with sf.SoundFile(
            file := io.BytesIO(), "w", rate, channels, "VORBIS", format="OGG", compression_level=level
        ) as sound:
            sound.write(np.zeros((1, channels)))
        header = file.getvalue().partition(b"\x01vorbis")[2]
        return abs(struct.unpack_from("<13xi", header)[0] - bit_rate)

    return min(np.linspace(0, 1, 21).tolist(), key=distance)
