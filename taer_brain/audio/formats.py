"""What each extension stands for."""

from pathlib import Path
from typing import NamedTuple

from taer_brain.errors import InputError


class Format(NamedTuple):
    muxer: str  # FFmpeg's name for the container
    codec: str  # for sound that cannot keep its own
    also: tuple[str, ...] = ()  # prefixes of the other codecs that sound may keep, coming from another format


class Ceiling(NamedTuple):
    """On the true peaks of a file as it is decoded."""

    peak: float
    exempt: tuple[tuple[float, float], ...] = ()  # stretches, in seconds


# libsndfile writes these, and FFmpeg all others.
UNCOMPRESSED = {
    **dict.fromkeys((".aif", ".aiff", ".aifc"), "AIFF"),
    **dict.fromkeys((".sph", ".wv1"), "NIST"),
    **dict.fromkeys((".wav", ".wave", ".bwf"), "WAV"),
    **{f".{name.lower()}": name for name in ("AU", "CAF", "W64", "RF64")},
    ".amb": "WAVEX",
}
LOSSLESS = ("alac", "flac", "pcm_", "tta", "wavpack")  # prefixes of codecs
_BROADCAST = ("ac3", "eac3", "mp2", "mp3")
_MATROSKA = Format("matroska", "flac", ("aac", "alac", "opus", "pcm_", "vorbis", *_BROADCAST))
_SOUND = {
    **dict.fromkeys((".m4a", ".m4b", ".m4r"), Format("mp4", "aac", ("alac",))),
    **dict.fromkeys((".ogg", ".oga"), Format("ogg", "vorbis", ("opus",))),
    **dict.fromkeys((".mp3", ".mpga"), Format("mp3", "mp3")),
    **dict.fromkeys((".eac3", ".ec3"), Format("eac3", "eac3")),
    ".aac": Format("adts", "aac"),
    ".ac3": Format("ac3", "ac3"),
    ".flac": Format("flac", "flac"),
    ".mka": _MATROSKA,
    ".mp2": Format("mp2", "mp2"),
    ".opus": Format("ogg", "opus"),
    ".tta": Format("tta", "tta"),
    ".weba": Format("webm", "opus", ("vorbis",)),
    ".wma": Format("asf", "wmav2"),
    ".wv": Format("wv", "wavpack"),
}
_VIDEO = {
    **dict.fromkeys((".mp4", ".m4v"), Format("mp4", "aac", ("alac", "flac"))),
    **dict.fromkeys((".ts", ".mts", ".m2ts"), Format("mpegts", "aac", _BROADCAST)),
    **dict.fromkeys((".mpg", ".mpeg"), Format("mpeg", "mp2")),
    **dict.fromkeys((".wmv", ".asf"), Format("asf", "wmav2")),
    ".3g2": Format("3g2", "aac"),
    ".3gp": Format("3gp", "aac"),
    ".avi": Format("avi", "pcm_s16le", ("mp3",)),
    ".flv": Format("flv", "aac", ("mp3",)),
    ".mkv": _MATROSKA,
    ".mov": Format("mov", "aac", ("alac", "pcm_")),
    ".ogv": Format("ogg", "vorbis", ("opus",)),
    ".vob": Format("vob", "ac3"),
    ".webm": Format("webm", "opus", ("vorbis",)),
}
CONTAINERS = _SOUND | _VIDEO
# No encoder is at hand for these.
READ_ONLY = frozenset(".amr .ape .awb .dts .mpc .spx".split())

SOUND_EXTENSIONS = frozenset({*UNCOMPRESSED, *_SOUND, *READ_ONLY})
VIDEO_EXTENSIONS = frozenset(_VIDEO)


def is_lossy(path: Path) -> bool:
    """Whether the usual codec for this extension is."""
    form = CONTAINERS.get(path.suffix.lower())
    return form is not None and not form.codec.startswith(LOSSLESS)


def check_extension(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in READ_ONLY:
        raise InputError(f"{path} cannot be written: {suffix} files can only be read; write a .flac or .m4a file")
    if suffix not in SOUND_EXTENSIONS | VIDEO_EXTENSIONS:
        raise InputError(f"{path} has no audio extension; end it in .wav, .flac, .ogg, .mp3, .aiff or .m4a")
