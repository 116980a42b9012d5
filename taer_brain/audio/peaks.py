"""Keeps true peaks under a ceiling in a lossy file, whose codec adds its own error to them."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from taer_brain.audio.decoding import Track
from taer_brain.audio.envelopes import around
from taer_brain.audio.filters import OVERSAMPLING, oversampled
from taer_brain.audio.formats import Ceiling
from taer_brain.audio.spool import Spool

FRAME_RATE = 40
REACH = 2  # frames on each side, since a codec spreads its error over a packet
EXEMPT_MARGIN = (3 * REACH + 1) / FRAME_RATE  # seconds; as far as the sound is turned down round a peak
METER_MARGIN = 10 ** (-0.1 / 20)  # decoders and meters differ a little
# A new encoding has new errors, so the sound round a peak goes further down with each try.
STEP, MOST_TRIES = 10 ** (-0.5 / 20), 8


def encode_under(
    ceiling: Ceiling,
    encode: Callable[[Iterator[np.ndarray]], None],
    file: Path,
    blocks: Iterable[np.ndarray],
    rate: int,
    channels: int,
) -> float:
    """`encode` writes `file`. Where that decodes to a higher peak, the sound is turned down and encoded again.

    Returns the highest true peak that is left.
    """
    with TemporaryFile(dir=file.parent) as waiting:
        spool, gains, highest = Spool(waiting, channels), np.ones(1), ceiling.peak * METER_MARGIN
        for block in blocks:
            spool.add(block)
        for tries in range(1, MOST_TRIES + 1):
            encode(spool.scaled(gains, rate / FRAME_RATE))
            peaks = _true_peaks(Track(file, str(file)))
            times = np.arange(len(peaks)) / FRAME_RATE
            for start, stop in ceiling.exempt:
                peaks[(times > start - EXEMPT_MARGIN) & (times < stop + EXEMPT_MARGIN)] = 0
            if peaks.max() <= highest:
                break
            aim = highest * STEP**tries
            needed = np.where(peaks > highest * STEP ** (tries - 1), aim / np.fmax(peaks, aim), 1)
            gains = gains * around(around(needed, 2 * REACH).min(1), REACH).mean(1)
    return float(peaks.max())


def _true_peaks(track: Track) -> np.ndarray:
    """Of each frame."""
    peaks, start = np.zeros(1 + round(track.survey.seconds * FRAME_RATE)), 0
    for block in oversampled(track.decoded(track.rate), track.rate, track.channels):
        frames = np.arange(start, start + len(block)) * FRAME_RATE // (OVERSAMPLING * track.rate)
        np.maximum.at(peaks, np.minimum(frames, len(peaks) - 1), np.abs(block).max(1).astype(np.float64))
        start += len(block)
    return peaks
