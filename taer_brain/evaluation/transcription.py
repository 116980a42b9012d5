"""A file of any length through the front end and a recogniser, in blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from taer_brain.audio.reading import Reader
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.evaluation.asr import Transcriber
from taer_brain.evaluation.segments import Segment, phrases
from taer_brain.framing import RATE
from taer_brain.runtime.pipeline import Options, Pipeline
from taer_brain.runtime.resampling import Resampler
from taer_brain.runtime.signals import asr_options

# The levels of microphones in one room rise and fall together, and those of a call's two sides take turns.
SAME_SOUND_CORRELATION = 0.9
LEVELS_PER_SECOND = 50

Transcript = dict[int | None, list[Segment]]  # by channel, or under None if the file has one text


@dataclass(frozen=True)
class Listener:
    """A recogniser behind the front end. The settings are those of `enhance_for_asr`, and `channels` may be "each"."""

    transcriber: Transcriber
    model: Model
    channels: str | None = None
    max_attenuation: float | None = None
    reference: int = 0

    def __post_init__(self) -> None:
        if self.channels == "each" and self.model.channels > 1:
            raise InputError("channels each needs a mono model, and this one takes an array; leave one of the two out")
        front_end_options(self.channels, self.max_attenuation, self.reference).check(self.model)

    def transcribe(self, path: Path, timed: bool = False) -> Transcript:
        """Without `timed`, a file with one text comes in segments of up to 30 s."""
        with Reader(path) as reader:
            rate, channels, _ = reader.header
            mode = self.channels
            if mode is None and channels > 1 and self.model.channels == 1:
                mode = "mix" if hold_the_same_sound(reader.blocks(), rate, channels) else "each"
            options = front_end_options(mode, self.max_attenuation, self.reference, self.model.beams)
            if mode != "each" or channels == 1:
                return {None: self._hear(reader, None, options, timed)}
            return {channel: self._hear(reader, channel, options, True) for channel in range(channels)}

    def _hear(self, reader: Reader, channel: int | None, options: Options, timed: bool) -> list[Segment]:
        words = self.transcriber.listen(self._cleaned(reader, channel, options), timed)
        return [phrase._replace(channel=channel) for phrase in phrases(words)]

    def _cleaned(self, reader: Reader, channel: int | None, options: Options) -> Iterator[np.ndarray]:
        """Mono blocks at 16 kHz."""
        rate, channels, _ = reader.header
        columns = list(range(channels)) if channel is None else [channel]
        pipeline = Pipeline(self.model, rate, len(columns), options, reader.name)
        resampler = Resampler(rate, RATE, 1)
        end = np.zeros((0, channels), np.float32)
        for block in chain(reader.blocks(), [end]):
            cleaned = pipeline.push(block[:, columns], block is end)
            yield (cleaned if rate == RATE else resampler.push(cleaned, block is end))[:, 0]


def front_end_options(channels: str | None, max_attenuation: float | None, reference: int, beams: int = 0) -> Options:
    """With "each", a channel at a time goes in as a mono signal."""
    return asr_options(None if channels == "each" else channels, max_attenuation, reference, beams)


def hold_the_same_sound(blocks: Iterable[np.ndarray], rate: int, channels: int) -> bool:
    """Whether every pair of channels has levels that move together, whatever their gain, sign and small delay."""
    size = max(1, rate // LEVELS_PER_SECOND)
    count, sums, products = 0, np.zeros(channels), np.zeros((channels, channels))
    for block in blocks:
        frames = np.nan_to_num(block[: len(block) - len(block) % size], posinf=0, neginf=0)
        levels = frames.reshape(-1, size, channels).std(1, dtype=np.float64)
        count += len(levels)
        sums += levels.sum(0)
        products += levels.T @ levels
    covariance = products - np.outer(sums, sums) / max(1, count)
    spread = np.sqrt(np.abs(covariance.diagonal()))
    return bool((covariance > SAME_SOUND_CORRELATION * np.outer(spread, spread)).all())


def in_order(transcript: Transcript) -> list[Segment]:
    return sorted(chain.from_iterable(transcript.values()), key=lambda segment: segment.start)
