"""The loss and the metrics of a validation or a test, over all processes."""

import logging
import math
from collections.abc import Sequence

from torch import Tensor

from taer_brain.evaluation.metrics import measure
from taer_brain.evaluation.scoring import Item, Scorer
from taer_brain.training.distributed import total

logger = logging.getLogger(__name__)
MOST_ITEMS_IN_MEMORY = 256


class Scores:
    def __init__(self, metrics: Sequence[str], jobs: int | None, device: str) -> None:
        self.scorer = Scorer(metrics, jobs=jobs)
        self.metrics = self.scorer.metrics
        self.device = device
        self._start()

    def add_loss(self, loss: Tensor, utterances: int) -> None:
        self._seen += utterances
        if loss.isfinite():
            self._add("loss", float(loss), utterances)

    def add_signals(self, enhanced: Tensor, clean: Tensor, lengths: Tensor) -> None:
        for estimate, target, length in zip(enhanced.float().cpu(), clean.cpu(), lengths.tolist(), strict=True):
            samples = round(length * len(target))
            self._waiting.append(Item("", estimate[:samples].numpy(), target[:samples].numpy()))
        if len(self._waiting) >= MOST_ITEMS_IN_MEMORY:
            self._score()

    def summarize(self) -> dict[str, float]:
        """The means since the last call, of those that have a value. All processes must call this."""
        self._score()
        means = {}
        for name in ("loss", *self.metrics):
            amount, count, seen = total(self._sums[name], self._counts[name], self._seen, device=self.device)
            if count < seen:
                logger.warning("%d of %d utterances have no %s and are left out of its mean", seen - count, seen, name)
            if count:
                means[name] = amount / count
        self._start()
        return means

    def _start(self) -> None:
        self._sums = dict.fromkeys(("loss", *self.metrics), 0.0)
        self._counts = dict.fromkeys(self._sums, 0)
        self._seen = 0
        self._waiting: list[Item] = []

    def _add(self, name: str, value: float | str, count: int = 1) -> None:
        if not isinstance(value, str) and math.isfinite(value):
            self._sums[name] += value * count
            self._counts[name] += count

    def _score(self) -> None:
        items, self._waiting = self._waiting, []
        if self.metrics == ["si_snr"]:  # not worth starting a process
            rows = [measure(self.metrics, item.estimate, item.reference) for item in items]
        else:
            rows = [dict(scores.values) for scores in self.scorer.score(items)]
        for row in rows:
            for name, value in row.items():
                self._add(name, value)
