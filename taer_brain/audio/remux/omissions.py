"""Reads a finished file back, and names whatever the input had and it has not."""

import warnings
from pathlib import Path

from taer_brain.audio.reading import Reader
from taer_brain.audio.remux.details import Details
from taer_brain.audio.remux.encoding import LOSSY
from taer_brain.errors import AudioWarning

# A variable rate misses its aim by about so much.
_BIT_RATE_TOLERANCE = 0.2


def warn_of_omissions(written: Path, path: Path, like: Reader, bit_rate: int | None) -> None:
    """`written` will be called `path`. `bit_rate` is the one that was asked for."""
    with Reader(written) as result:
        if not result.has_track:
            return
        new, messages = result.track, []
        if like.has_track:
            old, details = like.track, Details.of(like.track)
            if new.channels != old.channels:
                details.layout = None
            if missing := details.missing_from(Details.of(new)):
                messages.append(f"{path} has no place for {' and '.join(missing)}, which {like.name} still has")
            before = old.profile if old.profile.startswith("HE-AAC") else old.codec
            if path.suffix.lower() == like.path.suffix.lower() and before != new.codec:
                messages.append(f"{path} is {new.codec}, because {before} cannot be written there")
        if bit_rate and new.codec not in LOSSY:
            messages.append(f"{path} is lossless, so the bit rate does not apply")
        elif bit_rate and abs(new.survey.bit_rate - bit_rate) > _BIT_RATE_TOLERANCE * bit_rate:
            messages.append(f"{path} has {new.survey.bit_rate / 1000:.0f} kbit/s, the nearest that its codec gives")
    for message in messages:
        warnings.warn(message, AudioWarning, 2)
