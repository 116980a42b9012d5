"""What a corpus hands to training: sets of examples that depend only on seed, epoch and index."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from taer_brain.data.clips import Clip
from taer_brain.framing import RATE
from taer_brain.simulation.draws import Scenes, fit, random_start


class Example(NamedTuple):
    id: str
    noisy: np.ndarray  # (samples, channels) at 16 kHz
    target: np.ndarray | None  # (samples,); None in a blind test set
    text: str | None = None
    groups: tuple[str, ...] = ()  # the rows of the results that it counts towards
    speech_image: np.ndarray | None = None  # the target at every microphone, for oracle beamformers


@runtime_checkable
class Examples(Protocol):
    def __len__(self) -> int: ...

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        """One example, drawn with `rng` alone, cut to at most `samples` if that is given."""

    def seconds(self, index: int, samples: int | None = None) -> float:
        """How long `get` makes that example."""


def cut_seconds(length: int, samples: int | None) -> float:
    """The seconds that are left of `length` samples, cut to at most `samples`."""
    return min(length, samples or length) / RATE


class Pair(NamedTuple):
    id: str
    inputs: tuple[Clip, ...]  # their channels are stacked in this order
    target: Clip | None


@dataclass
class Recorded:
    """Pairs that lie on disk."""

    pairs: Sequence[Pair]
    texts: Mapping[str, str] = field(default_factory=dict)
    channels: int | None = None  # keep only the first so many

    def __len__(self) -> int:
        return len(self.pairs)

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        return self.read(index, random_start(rng, self.pairs[index].inputs[0].samples, samples), samples)

    def read(self, index: int, start: int, samples: int | None) -> Example:
        name, inputs, target = self.pairs[index]
        first, *others = (
            clip.read(start, samples) if start < clip.samples else np.zeros((0, clip.channels)) for clip in inputs
        )
        noisy = np.concatenate([first, *(fit(x, len(first)) for x in others)], 1)[:, : self.channels]
        clean = None
        if target is not None:
            clean = fit(target.read(start, samples)[:, 0] if start < target.samples else np.zeros(0), len(noisy))
        return Example(name, noisy, clean, self.texts.get(name))

    def seconds(self, index: int, samples: int | None = None) -> float:
        return cut_seconds(self.pairs[index].inputs[0].samples, samples)

    def unique_ids(self) -> list[str]:
        """The ids, with a number on any that comes again, as one utterance may in two folders."""
        seen = Counter[str]()
        ids = []
        for pair in self.pairs:
            seen[pair.id] += 1
            ids.append(pair.id if seen[pair.id] == 1 else f"{pair.id}#{seen[pair.id]}")
        return ids


@dataclass
class Mixtures:
    """`count` examples per epoch, mixed on the fly."""

    mixer: Scenes
    count: int
    length_seconds: float = 6.0  # unless `get` is given `samples`
    rate: int = RATE

    def __len__(self) -> int:
        return self.count

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        noisy, target = self.mixer.draw(rng, samples or max(1, round(self.length_seconds * self.rate)))
        return Example(f"mixture_{index:06d}", noisy.reshape(len(noisy), -1), target)

    def seconds(self, index: int, samples: int | None = None) -> float:
        return samples / self.rate if samples else self.length_seconds
