"""Examples as SpeechBrain data sets. A batch depends on seed, epoch and position alone, so a run can resume."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from speechbrain.dataio.dataset import DynamicItemDataset
from torch import Tensor

from taer_brain.data.examples import Examples, Recorded
from taer_brain.simulation.draws import generator


class _Entries(Mapping[str, dict[str, Any]]):
    """The static items. They are made on demand, since an epoch may have a million mixtures."""

    def __init__(self, examples: Examples, split: str) -> None:
        self.examples = examples
        if isinstance(examples, Recorded):
            names = examples.unique_ids()
        else:
            names = [f"{split}_{index}" for index in range(len(examples))]
        self.indices = {name: index for index, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[str]:
        return iter(self.indices)

    def __getitem__(self, name: str) -> dict[str, Any]:
        index = self.indices[name]
        return {"index": index, "epoch": 0, "duration": self.examples.seconds(index)}


class ExampleSet(DynamicItemDataset):
    """Gives `id`, `noisy_sig`, which is (samples,) or (samples, channels), and `clean_sig`, cut to `samples`.

    `dataset[position, epoch]` draws that epoch's mixture or segment. `dataset[position]` is always the same.
    """

    def __init__(self, examples: Examples, split: str, seed: int = 0, samples: int | None = None) -> None:
        super().__init__(_Entries(examples, split))
        self.examples, self.split, self.seed, self.samples = examples, split, seed, samples
        self.add_dynamic_item(self._draw, takes=["index", "epoch"], provides=["noisy_sig", "clean_sig"])
        self.set_output_keys(["id", "noisy_sig", "clean_sig"])

    def __getitem__(self, key: int | tuple[int, int]) -> dict[str, Any]:
        position, epoch = key if isinstance(key, tuple) else (key, 0)
        name = self.data_ids[position]
        return self.pipeline.compute_outputs({**self.data[name], "id": name, "epoch": epoch})

    def filtered_sorted(self, *args: Any, **kwargs: Any) -> "ExampleSet":
        """SpeechBrain's own view would draw the same examples in every epoch."""
        view = copy.copy(self)
        view.data_ids = self._filtered_sorted_ids(*args, **kwargs)
        return view

    def _draw(self, index: int, epoch: int) -> tuple[Tensor, Tensor | None]:
        example = self.examples.get(index, generator(self.seed, self.split, epoch, index), self.samples)
        noisy = torch.tensor(example.noisy, dtype=torch.float32).squeeze(1)
        return noisy, None if example.target is None else torch.tensor(example.target, dtype=torch.float32)


def epoch_batches(order: np.ndarray, size: int, rank: int, world: int) -> list[list[int]]:
    """One process's batches. A few examples repeat, so that all processes take equally many steps."""
    per_process = -(-len(order) // world)
    own = np.resize(order, per_process * world)[rank::world].tolist()
    return [own[start : start + size] for start in range(0, len(own), size)]


class EpochSampler:
    """Batches of keys for an `ExampleSet`. A pass covers `epoch`, less the batches that are `done`."""

    def __init__(self, dataset: ExampleSet, batch_size: int, rank: int, world: int) -> None:
        self.dataset, self.batch_size, self.rank, self.world = dataset, batch_size, rank, world
        self.epoch, self.done = 1, 0

    def __len__(self) -> int:
        return -(-len(self.dataset) // (self.batch_size * self.world))

    def __iter__(self) -> Iterator[list[tuple[int, int]]]:
        order = generator(self.dataset.seed, "order", self.epoch, 0).permutation(len(self.dataset))
        batches = epoch_batches(order, self.batch_size, self.rank, self.world)
        for batch in batches[self.done :]:
            yield [(position, self.epoch) for position in batch]
