"""A file of any length through the front end and a recogniser, in blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from taer_brain.audio.reading import Reader
from taer_brain.engines.stages import Model, Queue
from taer_brain.errors import InputError
from taer_brain.evaluation.asr import Transcriber
from taer_brain.evaluation.segments import Segment, phrases
from taer_brain.framing import RATE
from taer_brain.runtime.mending import Mender
from taer_brain.runtime.pipeline import Options, Pipeline, check_rate
from taer_brain.runtime.resampling import Resampler
from taer_brain.runtime.signals import asr_options
from taer_brain.spatial.talkers import Talkers, find_talkers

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

    def talkers(self, reader: Reader) -> Talkers | None:
        """Which channels hold which voice, where `channels` leaves that open. It takes a pass of the model."""
        if self.channels is not None or reader.header.channels == 1 or self.model.channels > 1:
            return None
        return find_talkers(self._before_and_after(reader), reader.speakers)

    def transcribe(self, path: Path, timed: bool = False) -> Transcript:
        """Without `timed`, a file with one text comes in segments of up to 30 s."""
        with Reader(path) as reader:
            return self.hear(reader, self.talkers(reader), timed)

    def hear(self, reader: Reader, talkers: Talkers | None, timed: bool = False) -> Transcript:
        """Times are those of a player's clock."""

        def heard(blocks: Iterator[np.ndarray], channel: int | None) -> list[Segment]:
            words = self.transcriber.listen(blocks, timed or channel is not None)
            return [phrase.delayed(reader.start_seconds * RATE)._replace(channel=channel) for phrase in phrases(words)]

        columns = range(reader.header.channels)
        if talkers is not None and talkers.holders:
            return {None: heard(self._cleaned(reader, talkers.holders, "mix"), None)}
        if talkers is None and (self.channels != "each" or len(columns) == 1):
            return {None: heard(self._cleaned(reader, columns, self.channels), None)}
        apart = {channel: self._cleaned(reader, [channel], None) for channel in columns}
        return {c: heard(talkers.without_bleed(blocks, c) if talkers else blocks, c) for c, blocks in apart.items()}

    def _cleaned(self, reader: Reader, columns: Sequence[int], mode: str | None) -> Iterator[np.ndarray]:
        """Mono blocks at 16 kHz."""
        options = front_end_options(mode, self.max_attenuation, self.reference, self.model)
        rate, speakers = reader.header.rate, reader.speakers and [reader.speakers[column] for column in columns]
        pipeline = Pipeline(self.model, rate, len(columns), options, reader.name, speakers=speakers)
        resampler = Resampler(rate, RATE, 1)
        for block, last in _blocks(reader):
            cleaned = pipeline.push(block[:, columns], last)
            yield (cleaned if rate == RATE else resampler.push(cleaned, last))[:, 0]

    def _before_and_after(self, reader: Reader) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each channel cleaned on its own and without a limit, at 16 kHz."""
        rate, channels, _ = reader.header
        pipeline = Pipeline(self.model, RATE, channels, Options("each"), reader.name)
        resampler, given = Resampler(check_rate(rate), RATE, channels), Queue(np.zeros((0, channels), np.float32))
        mended = Mender(live=False)
        for block, last in _blocks(reader):
            x = mended(block) if rate == RATE else resampler.push(mended(block), last)
            given.add(x)
            y = pipeline.push(x, last)
            yield given.pop(len(y)), y


def _blocks(reader: Reader) -> Iterator[tuple[np.ndarray, bool]]:
    """With whether each is the last."""
    yield from ((block, False) for block in reader.blocks())
    yield np.zeros((0, reader.header.channels), np.float32), True


def front_end_options(
    channels: str | None, max_attenuation: float | None, reference: int, model: Model | None = None
) -> Options:
    """With "each", a channel at a time goes in as a mono signal."""
    return asr_options(None if channels == "each" else channels, max_attenuation, reference, model)


def in_order(transcript: Transcript) -> list[Segment]:
    return sorted(chain.from_iterable(transcript.values()), key=lambda segment: segment.start)
