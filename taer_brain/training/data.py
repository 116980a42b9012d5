"""Examples to batches. A batch depends on seed, epoch and position alone, so a resumed run sees the same ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from taer_brain.data.examples import Example, Examples
from taer_brain.errors import InputError, TaErError
from taer_brain.framing import RATE
from taer_brain.simulation.draws import fit, generator


class Batch(NamedTuple):
    noisy: Tensor  # (batch, samples, channels)
    target: Tensor  # (batch, samples)
    lengths: Tensor  # relative

    def to(self, device: str) -> "Batch":
        return Batch(*(tensor.to(device, non_blocking=True) for tensor in self))


def collate(examples: Sequence[Example]) -> Batch:
    longest = max(1, *(len(example.noisy) for example in examples))
    noisy = np.stack([fit(example.noisy, longest) for example in examples])
    target = np.stack([fit(example.target, longest) for example in examples if example.target is not None])
    lengths = torch.tensor([len(example.noisy) / longest for example in examples])
    return Batch(torch.from_numpy(noisy), torch.from_numpy(target), lengths)


@dataclass
class Batches(Dataset[Batch | TaErError]):
    """Maps (epoch, indices) to a batch."""

    examples: Examples
    split: str
    seed: int
    samples: int | None

    def __getitem__(self, key: tuple[int, Sequence[int]]) -> Batch | TaErError:
        epoch, indices = key
        try:
            draws = ((index, generator(self.seed, self.split, epoch, index)) for index in indices)
            return collate([self.examples.get(index, rng, self.samples) for index, rng in draws])
        except TaErError as error:
            return error  # raised in a worker, it would reach the user wrapped in a traceback


class Loader(DataLoader[Batch]):
    """Asks `plan` for the batches of each pass, and ends the pass early once `stop()` is true."""

    def __init__(
        self,
        batches: Batches,
        plan: Callable[[], list[tuple[int, list[int]]]],
        count: int,
        workers: int,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.keys: list[tuple[int, list[int]]] = []
        super().__init__(batches, batch_size=None, sampler=self.keys, num_workers=workers)  # type: ignore[arg-type]
        self.plan, self.count, self.stop = plan, count, stop

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:  # type: ignore[override]
        self.keys[:] = self.plan()
        for batch in super().__iter__():
            if self.stop():
                return
            if isinstance(batch, TaErError):
                raise batch
            yield batch


def training_subset(examples: Examples, seed: int, hours: float | None) -> np.ndarray:
    """The indices to train on: all, or a fixed random choice of about `hours` of audio."""
    if hours is None:
        return np.arange(len(examples))
    order = generator(seed, "subset", 0, 0).permutation(len(examples))
    seconds = np.cumsum([examples.seconds(int(index)) for index in order])
    chosen = order[seconds <= hours * 3600]
    if not len(chosen):
        raise InputError(f"max_data_hours {hours} is shorter than one example; raise it")
    return np.sort(chosen)


def epoch_batches(indices: np.ndarray, seed: int, epoch: int, size: int, rank: int, world: int) -> list[list[int]]:
    """One process's shuffled batches. A few examples repeat, so that all processes take equally many steps."""
    shuffled = generator(seed, "order", epoch, 0).permutation(indices)
    own = np.resize(shuffled, -(-len(indices) // world) * world)[rank::world].tolist()
    return [own[start : start + size] for start in range(0, len(own), size)]


def to_samples(seconds: float | None) -> int | None:
    return None if seconds is None else max(1, round(seconds * RATE))
