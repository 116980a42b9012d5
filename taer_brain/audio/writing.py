"""The one gate through which audio files go out: whole or not at all, and as like the input as the format allows."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile as sf

from taer_brain.audio.formats import CONTAINERS, LOSSLESS, UNCOMPRESSED, Ceiling, Format, check_extension
from taer_brain.audio.limiter import Limiter
from taer_brain.audio.reading import PLAIN_SUBTYPES, Reader
from taer_brain.audio.remux.carrying import carry_chunks, channel_mask, is_chunked, set_channel_mask
from taer_brain.audio.samples import write_samples
from taer_brain.audio.structure import AIFF, RIFF
from taer_brain.errors import AudioWarning, InputError
from taer_brain.files import atomic

if TYPE_CHECKING:
    from taer_brain.audio.remux.details import Details

_BYTES = {"DOUBLE": 8, "FLOAT": 4, "PCM_32": 4, "PCM_24": 3, "PCM_16": 2}
_DIALECTS = {"WAV": RIFF, "WAVEX": RIFF, "RF64": RIFF, "AIFF": AIFF}
_SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()
# Leaves room for the chunks that are carried over.
_LARGEST_WAV_BYTES = 2**32 - 2**26
# A lossy codec's own error lands on top of the peaks.
_CEILING, _LOSSY_CEILING = 0.95, 0.7
LOWEST_BIT_RATE, HIGHEST_BIT_RATE = 6000, 1_536_000


def check_bit_rate(bit_rate: int | None) -> None:
    if bit_rate is not None and not (isinstance(bit_rate, int) and LOWEST_BIT_RATE <= bit_rate <= HIGHEST_BIT_RATE):
        raise InputError(
            f"the bit rate is {bit_rate!r}, and must be a whole number of bit/s from {LOWEST_BIT_RATE} to "
            f"{HIGHEST_BIT_RATE}; 128 kbit/s is 128000"
        )


def write(
    path: Path,
    blocks: Iterable[np.ndarray],
    like: Reader,
    channels: int,
    bit_rate: int | None = None,
    ceiling: Ceiling | None = None,
    folders: Collection[Path] = (),
) -> None:
    """Write (samples, channels) blocks at the rate of `like`, in the format that the extension names.

    `ceiling` is one that the blocks keep, and that the file must keep once it is decoded.
    The file is no more readable than `like`, or than the `folders` in which that was found.
    """
    check_extension(path)
    check_bit_rate(bit_rate)
    form = CONTAINERS.get(path.suffix.lower())
    if (
        path.suffix.lower() == ".wav"
        and like.plain is None
        and (like.track.container, like.track.codec) == ("wav", "mp3")
    ):
        form = Format("wav", "mp3")
    with atomic(path, overwrite=True, sources=[like.name, *folders]) as partial:
        if form:
            from taer_brain.audio.remux.containers import write_container

            limiter = Limiter(
                like.header.rate, channels, _CEILING if form.codec.startswith(LOSSLESS) else _LOSSY_CEILING
            )
            write_container(partial, path, form, _limited(blocks, path, limiter), like, channels, bit_rate, ceiling)
            complete = False
        else:
            complete = _write_uncompressed(partial, path, blocks, like, channels)
        if bit_rate or not complete:
            from taer_brain.audio.remux.omissions import warn_of_omissions

            warn_of_omissions(partial, path, like, bit_rate)


def _limited(blocks: Iterable[np.ndarray], path: Path, limiter: Limiter) -> Iterator[np.ndarray]:
    yield from limiter.apply(blocks)
    if limiter.peak > 1:
        message = f"{path} was limited to full scale: its peaks are turned down by up to"
        warnings.warn(
            f"{message} {20 * np.log10(limiter.peak / limiter.ceiling):.1f} dB, so that none clips", AudioWarning, 2
        )


def _write_uncompressed(partial: Path, path: Path, blocks: Iterable[np.ndarray], like: Reader, channels: int) -> bool:
    """Returns whether the result is known to hold all that the input does."""
    container = UNCOMPRESSED[path.suffix.lower()]
    same_channels = channels == like.header.channels
    carried = container in _DIALECTS and is_chunked(like.path, _DIALECTS[container])
    details = None if carried else _details(like)
    mask = None
    if same_channels:
        mask = _mask(details.layout) if details else channel_mask(like.path)
    form = _choose_form(container, like, channels, mask)
    limiter = Limiter(like.header.rate, channels, _CEILING)
    limited = blocks if form[1] in ("FLOAT", "DOUBLE") else _limited(blocks, path, limiter)
    write_samples(partial, path, limited, like.header.rate, channels, form, tags=details.tags if details else None)
    if not partial.stat().st_size:
        raise InputError(f"{like.name} has no samples, and {form[0]} cannot hold none; write a .wav file")
    if mask is not None:
        set_channel_mask(partial, mask)
    if carried:
        carry_chunks(like.path, partial, same_channels)
    return carried and form[1] == like.sample_type


def _details(like: Reader) -> "Details":
    from taer_brain.audio.remux.details import Details

    return Details.of(like.track) if like.has_track else Details()


def _mask(layout: str | None) -> int | None:
    """None where a plain WAV header says as much."""
    import av

    if layout in (None, "mono", "stereo"):
        return None
    names = [channel.name for channel in av.AudioLayout(layout).channels]
    return sum(1 << _SPEAKERS.index(name) for name in names if name in _SPEAKERS)


def _choose_form(container: str, like: Reader, channels: int, mask: int | None) -> tuple[str, str]:
    if container == "WAV" and like.format in ("WAVEX", "RF64"):
        container = like.format
    elif container == "WAV" and mask is not None:
        container = "WAVEX"
    # ADPCM and GSM pad to whole blocks, which would change the length.
    own = like.sample_type if (like.sample_type or "").startswith((*PLAIN_SUBTYPES, "ALAC")) else None
    wishes = [own, "PCM_24" if own in _BYTES else None, sf.default_subtype(container)]
    subtype = next(wish for wish in wishes if wish and sf.check_format(container, wish))
    if container in ("WAV", "WAVEX") and like.header.samples * channels * _BYTES.get(subtype, 1) > _LARGEST_WAV_BYTES:
        container = "RF64"
    return container, subtype
