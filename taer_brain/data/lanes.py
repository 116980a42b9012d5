"""Scenes for training with carried state: each row of a batch is a lane, which plays one scene after another."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import torch
from numpy.random import Generator
from speechbrain.dataio.batch import PaddedData
from speechbrain.utils.data_utils import recursive_to
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader, Dataset

from taer_brain.data.subsets import MOST_PIECES
from taer_brain.errors import InputError
from taer_brain.fields import Count, Positive, Settings, Share, setting
from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.simulation.augment import log_uniform
from taer_brain.simulation.draws import generator
from taer_brain.simulation.scenes import Mixer

MOST_SHORT_SEGMENTS = 3
# Somebody who unmutes seldom talks at once. A padded file does, so both must occur.
HESITATION_SHARE = 0.6
HESITATION_HOPS = (40, 200)
# Long scenes alone hold too few first words after long noise. A model's doubt of them has settled within this time.
WAITING_HOPS = (400, 1400)


class Drawn(NamedTuple):
    segments: Tensor  # (segments, 2, samples): the input and the target
    unmuted: bool  # it follows digital silence
    lead: Tensor  # (samples,): noise that it follows, or nothing


class StreamSettings(Settings):
    steps_per_epoch: Count = setting(1000, "the scenes are endless, so an epoch is so many steps")
    long_scene_share: Share = setting(0.1, "of scenes are long; the others last one to three segments")
    longest_scene_seconds: Positive = setting(80, "of a long scene")
    unmute_share: Share = setting(0.3, "of scenes start after some seconds of digital silence")
    waiting_share: Share = setting(0.25, "of the others start after 4 to 14 s of their noise, which spares first words")


@dataclass
class SceneStream:
    """Endless scenes. Most are short, so that cold starts stay good; the long ones take about half the time."""

    mixer: Mixer
    settings: StreamSettings
    segment_hops: int = 2 * FRAMES_PER_SECOND
    count: int | None = None  # only so many scenes exist, and they come round again

    @property
    def steps_per_epoch(self) -> int:
        return self.settings.steps_per_epoch

    def cut(self, seed: int, segment_seconds: float | None, max_data_hours: float | None) -> "SceneStream":
        """In segments of that length and, with `max_data_hours`, as a fixed set of scenes that last so long."""
        if segment_seconds is None or segment_seconds < 0.1:
            raise InputError("calls are cut into segments; give a segment_seconds of 0.1 or more")
        stream = replace(self, segment_hops=round(segment_seconds * FRAMES_PER_SECOND))
        if max_data_hours is None:
            return stream
        left = max_data_hours * 3600 * FRAMES_PER_SECOND / stream.segment_hops
        if left > MOST_PIECES:
            raise InputError(f"max_data_hours asks for over {MOST_PIECES:,} segments; leave it out, for endless scenes")
        count = 0
        while left > 0:
            left -= stream._segments(generator(seed, "calls", 0, count))
            count += 1
        return replace(stream, count=count)

    def _segments(self, rng: Generator) -> int:
        most = max(1, round(self.settings.longest_scene_seconds * FRAMES_PER_SECOND / self.segment_hops))
        if rng.random() < self.settings.long_scene_share:
            return int(log_uniform(rng, min(MOST_SHORT_SEGMENTS + 1, most), most + 1))
        return int(rng.integers(1, min(MOST_SHORT_SEGMENTS, most) + 1))

    def draw(self, rng: Generator) -> Drawn:
        segments = self._segments(rng)  # first, as `cut` counts on it
        unmuted = rng.random() < self.settings.unmute_share
        waits = not unmuted and rng.random() < self.settings.waiting_share
        lead_hops = int(log_uniform(rng, *WAITING_HOPS)) if waits else 0
        hesitates = (unmuted or waits) and rng.random() < HESITATION_SHARE
        opening_hops = int(log_uniform(rng, *HESITATION_HOPS)) if hesitates else 0
        samples = (lead_hops + segments * self.segment_hops) * self.mixer.hop
        scene = self.mixer.draw(rng, samples, lead_hops + opening_hops)
        noisy, target = map(torch.from_numpy, scene)
        start = lead_hops * self.mixer.hop
        parts = [signal[start:].reshape(segments, -1) for signal in (noisy, target)]
        return Drawn(torch.stack(parts, 1), unmuted, noisy[:start])


class Segments(NamedTuple):
    """A batch."""

    noisy_sig: PaddedData
    clean_sig: PaddedData
    goes_on: Tensor  # false for the lanes in which a new scene starts
    unmuted: Tensor  # the numbers of the lanes whose new scene follows a mute
    waited: Tensor  # and of those whose new scene follows noise
    leads: Tensor  # (len(waited), samples): that noise, with zeros before the shorter ones

    def to(self, device: str) -> "Segments":
        return cast(Segments, recursive_to(self, device, non_blocking=True))


@dataclass
class _Numbered(Dataset[Drawn]):
    stream: SceneStream
    seed: int
    start: int

    def __getitem__(self, index: int) -> Drawn:
        return self.stream.draw(generator(self.seed, "calls", self.start, index))


def _in_one_block(drawn: list[Drawn]) -> list[Drawn]:
    """Each block of memory that a worker hands over costs the training process a round trip."""
    signals = [x.flatten() for scene in drawn for x in (scene.segments, scene.lead)]
    parts = torch.cat(signals).split([len(x) for x in signals])
    return [
        Drawn(segments.view_as(scene.segments), scene.unmuted, lead)
        for scene, segments, lead in zip(drawn, parts[::2], parts[1::2], strict=True)
    ]


def scenes(stream: SceneStream, seed: int, start: int, rank: int, world: int, **options: Any) -> Iterable[Drawn]:
    """One process's scenes. Another `start` gives others, so that a resumed run does not hear the same again.

    A worker draws `batch_size` of them at a time. With fewer than a step takes, it would idle during the step.
    """
    numbers: Iterator[int] = itertools.count()
    if stream.count is not None:
        rng, count, start = generator(seed, "order", start, 0), stream.count, 0
        numbers = (int(number) for _ in itertools.count() for number in rng.permutation(count))
    own = itertools.islice(numbers, rank, None, world)
    loader = DataLoader(_Numbered(stream, seed, start), sampler=own, collate_fn=_in_one_block, **options)
    return itertools.chain.from_iterable(loader)


def play(source: Iterable[Drawn], lanes: int) -> Iterator[Segments]:
    waiting = iter(source)
    nothing, whole = torch.zeros(0), torch.ones(lanes)
    left = [nothing] * lanes
    while True:
        goes_on = torch.tensor([len(scene) > 0 for scene in left])
        playing = [Drawn(scene, False, nothing) if len(scene) else next(waiting) for scene in left]
        unmuted = torch.tensor([scene.unmuted for scene in playing]).nonzero().flatten()
        waited = torch.tensor([len(scene.lead) for scene in playing]).nonzero().flatten()
        noises = [playing[lane].lead for lane in waited]
        leads = pad_sequence(noises, batch_first=True, padding_side="left") if noises else nothing
        noisy, clean = torch.stack([scene.segments[0] for scene in playing], 1)
        left = [scene.segments[1:] for scene in playing]
        yield Segments(PaddedData(noisy, whole), PaddedData(clean, whole), goes_on, unmuted, waited, leads)
