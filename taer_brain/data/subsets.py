"""A fixed part of a training set, of so many hours. Every epoch goes through all of it, once."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from taer_brain.data.examples import Example, Examples, Recorded
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.simulation.draws import generator

MOST_PIECES = 5_000_000


@dataclass
class Subset:
    examples: Examples
    seed: int
    pieces: np.ndarray  # a row each: the example, its start or the number of its draw, and the samples

    def __len__(self) -> int:
        return len(self.pieces)

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        """The same piece whatever `rng` is, since a new mixture would be more data."""
        example, place, length = self.pieces[index].tolist()
        if isinstance(self.examples, Recorded):
            return self.examples.read(example, place, length)
        return self.examples.get(example, generator(self.seed, "subset", place, example), length)

    def seconds(self, index: int, samples: int | None = None) -> float:
        return int(self.pieces[index, 2]) / RATE


def subset(examples: Examples, hours: float, samples: int | None, seed: int) -> Subset:
    """`hours` of audio in pieces of at most `samples`, or all of a recorded set that is smaller."""
    wanted = hours * 3600 * RATE
    order = generator(seed, "subset order", 0, 0).permutation(len(examples)).tolist()
    if isinstance(examples, Recorded):
        pieces = _stretches(examples, order, samples)
    else:
        pieces = _draws(examples, order, samples, wanted)
    pieces = pieces[np.cumsum(pieces[:, 2]) <= wanted + 0.5]
    if not len(pieces):
        raise InputError(f"max_data_hours {hours} is shorter than one example; raise it")
    return Subset(examples, seed, pieces)


def _stretches(recorded: Recorded, order: list[int], samples: int | None) -> np.ndarray:
    """Each recording, cut into equal parts."""
    pieces = []
    for index in order:
        length = recorded.pairs[index].inputs[0].samples
        edges = np.linspace(0, length, 1 + math.ceil(length / (samples or length or 1))).round().astype(int)
        pieces += [(index, start, size) for start, size in zip(edges, np.diff(edges), strict=False)]
    return np.array(pieces).reshape(-1, 3)


def _draws(mixtures: Examples, order: list[int], samples: int | None, wanted: float) -> np.ndarray:
    """A mixture counts for the stretch that training takes of it. All are drawn again until that is enough."""
    lengths = [round(mixtures.seconds(index, samples) * RATE) for index in order]
    rounds = math.ceil(wanted / sum(lengths))
    if rounds * len(order) > MOST_PIECES:
        raise InputError(f"max_data_hours asks for over {MOST_PIECES:,} mixtures; leave it out, to mix anew each epoch")
    return np.c_[np.tile(order, rounds), np.repeat(range(rounds), len(order)), np.tile(lengths, rounds)]
