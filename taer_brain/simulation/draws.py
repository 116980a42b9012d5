"""Random draws that depend on nothing but their place in a run."""

import zlib
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator


class Recordings(Protocol):
    def piece(self, rng: Generator, samples: int | None) -> np.ndarray:
        """Up to `samples` of one recording."""

    def segment(self, rng: Generator, samples: int) -> np.ndarray:
        """Exactly `samples` of sound."""

    def talker(self, rng: Generator) -> "Recordings":
        """The recordings of one person."""


class Scene(NamedTuple):
    noisy: np.ndarray  # (samples,), or (samples, channels) of an array
    target: np.ndarray  # (samples,)


class Scenes(Protocol):
    def draw(self, rng: Generator, samples: int) -> Scene:
        """A new scene of that length."""


def generator(seed: int, split: str, epoch: int, index: int) -> Generator:
    return np.random.default_rng([seed, zlib.crc32(split.encode()), epoch, index])


def happens(rng: Generator, share: float) -> bool:
    """At a share of zero nothing is drawn, so the scenes are those of a run that knew no such setting."""
    return share > 0 and rng.random() < share


def random_start(rng: Generator, available: int, wanted: int | None) -> int:
    return 0 if wanted is None or available <= wanted else int(rng.integers(available - wanted + 1))


def fit(x: np.ndarray, samples: int) -> np.ndarray:
    """Cut or zero-pad the first axis to `samples`."""
    out = np.zeros((samples, *x.shape[1:]), np.float32)
    out[: len(x)] = x[:samples]
    return out
