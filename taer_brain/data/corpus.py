"""What a corpus's `prepare` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

from taer_brain.data.clips import Clip
from taer_brain.data.datasets import ExampleSet
from taer_brain.data.examples import Examples, Recorded
from taer_brain.data.lanes import SceneStream
from taer_brain.data.manifests import write_manifest
from taer_brain.data.pool import Pool
from taer_brain.data.subsets import subset
from taer_brain.framing import RATE


@dataclass
class Corpus:
    """`train` and `valid` are None where only the test split was asked for. `test` is None where there is none.

    In place of `Examples`, `train` and `valid` may be anything that `TaErBrain.fit` takes.
    """

    train: Any
    valid: Any
    test: Examples | None
    notes: list[str] = field(default_factory=list)  # what a reader of the results must know about the data
    unused: tuple[str, ...] = ()  # settings that do not apply to this data, so that a flag is refused
    tested_split: str | None = None  # the public split whose speech the test set holds, as models' `heard` names it
    untested: Callable[[], Examples | None] | None = None  # where targets lead their mixtures: other pairs, if any

    def datasets(
        self, seed: int = 0, segment_seconds: float | None = None, max_data_hours: float | None = None
    ) -> dict[str, Any]:
        """`train`, `valid` and `test` as `DynamicItemDataset`s. The arguments shape the training set alone."""
        train = self.train
        if isinstance(train, SceneStream):
            train = train.cut(seed, segment_seconds, max_data_hours)
        elif isinstance(train, Examples):
            samples = None if segment_seconds is None else max(1, round(segment_seconds * RATE))
            examples = train if max_data_hours is None else subset(train, max_data_hours, samples, seed)
            train = ExampleSet(examples, "train", seed, samples)
        sets = self._splits() | {"train": train}
        return {split: ExampleSet(own, split) if isinstance(own, Examples) else own for split, own in sets.items()}

    def write_manifests(self, folder: Path) -> None:
        """`<split>.json`, in SpeechBrain's format, for each split whose pairs lie on disk."""
        for split, examples in self._splits().items():
            if isinstance(examples, Recorded):
                write_manifest(folder / f"{split}.json", examples)

    def training_audio(self) -> str:
        """Tells one corpus from another, wherever its folder lies."""
        clips = list(clips_in(self.train))
        return f"{len(clips)} files with {sum(clip.frames for clip in clips)} samples"

    def _splits(self) -> dict[str, Any]:
        return {"train": self.train, "valid": self.valid, "test": self.test}


def clips_in(holder: Any) -> Iterator[Clip]:
    if isinstance(holder, Clip):
        yield holder
    elif isinstance(holder, Pool):
        yield from holder.clips
    elif isinstance(holder, list | tuple):
        for item in holder:
            yield from clips_in(item)
    elif is_dataclass(holder):
        yield from clips_in([getattr(holder, part.name) for part in fields(holder)])
