"""How far a run has come."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

from speechbrain.utils import checkpoints

from taer_brain import tagged_yaml

PATIENCE_EPOCHS = 2


@checkpoints.register_checkpoint_hooks
@dataclass
class Progress:
    epochs: int = 0  # finished and validated
    seconds: float = 0.0  # of wall-clock time in training, over all resumptions
    audio_seconds: float = 0.0
    skipped_batches: int = 0
    best_loss: float = math.inf  # of any finished epoch
    epochs_since_best: int = 0
    halvings: int = 0
    processes: int = 0  # that took the steps of the current epoch; 0 if unknown

    def end_epoch(self, valid_loss: float) -> None:
        self.epochs += 1
        if valid_loss < self.best_loss:
            self.best_loss, self.epochs_since_best = valid_loss, 0
            return
        self.epochs_since_best += 1
        if self.epochs_since_best % PATIENCE_EPOCHS == 0:
            self.halvings += 1

    @checkpoints.mark_as_saver
    def save(self, path: Path) -> None:
        path.write_text(tagged_yaml.dump(asdict(self)), encoding="utf-8")

    @checkpoints.mark_as_loader
    def load(self, path: Path, end_of_epoch: bool) -> None:
        vars(self).update(tagged_yaml.parse(path.read_bytes()))
