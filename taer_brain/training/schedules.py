"""Learning rates: our decay, and one way to drive the schedulers of torch and SpeechBrain."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from speechbrain.nnet.schedulers import update_learning_rate
from torch.optim import Optimizer, lr_scheduler

from taer_brain.errors import InputError

WARM_UP_STEPS = 30


def decay(step: int, share_done: float, decay_share: float) -> float:
    """A short warm-up, a flat stretch, then a straight line to zero over the last `decay_share` of the run."""
    warm_up = (step + 1) / WARM_UP_STEPS
    cool_down = (1 - share_done) / max(decay_share, 1e-9)
    return max(0.0, min(1.0, warm_up, cool_down))


@contextmanager
def scaled_rates(optimizers: Sequence[Optimizer], factor: float) -> Iterator[None]:
    """Scale the rates for one step only, so that a rate which other code sets is never overwritten."""
    groups = [group for optimizer in optimizers for group in optimizer.param_groups]
    rates = [group["lr"] for group in groups]
    for group in groups:
        group["lr"] = group["lr"] * factor
    try:
        yield
    finally:
        for group, rate in zip(groups, rates, strict=True):
            group["lr"] = rate


class Annealing:
    """Drives a torch scheduler, given by `!name:`, or a SpeechBrain one, given by `!new:`.

    SpeechBrain's have no common interface, so the name of their first argument says how each is called.
    """

    def __init__(self, scheduler: Any, optimizer: Optimizer) -> None:
        self.optimizer = optimizer
        self.scheduler = scheduler(optimizer) if isinstance(scheduler, partial | type) else scheduler
        self.arguments = list(inspect.signature(self.scheduler).parameters) if callable(self.scheduler) else []
        if isinstance(self.scheduler, lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR):
            self.takes = "torch step"
        elif isinstance(self.scheduler, lr_scheduler.ReduceLROnPlateau):
            self.takes = "torch loss"
        elif isinstance(self.scheduler, lr_scheduler.LRScheduler):
            self.takes = "torch epoch"
        elif hasattr(self.scheduler, "on_batch_end"):
            self.takes = "batch"
        elif self.arguments[:1] in (["opt"], ["metric_value"], ["current_epoch"], ["optim_list"]):
            self.takes = self.arguments[0]
        else:
            raise InputError("lr_annealing must be a scheduler: torch's with !name:, or SpeechBrain's with !new:")

    def after_step(self, steps: int) -> None:
        if self.takes == "torch step":
            self.scheduler.step()
        elif self.takes == "batch":
            self.scheduler.on_batch_end(self.optimizer)
        elif self.arguments == ["opt", "num_updates"]:
            self.scheduler(self.optimizer, steps)
        elif self.takes == "opt":
            self.scheduler(self.optimizer)

    def after_epoch(self, epoch: int, loss: float) -> None:
        if self.takes == "torch epoch":
            self.scheduler.step()
        elif self.takes == "torch loss":
            self.scheduler.step(loss)
        elif self.takes == "metric_value":
            update_learning_rate(self.optimizer, self.scheduler(loss)[1])
        elif self.takes == "current_epoch":
            update_learning_rate(self.optimizer, self.scheduler(epoch)[1])
        elif self.takes == "optim_list":
            update_learning_rate(self.optimizer, self.scheduler([self.optimizer], epoch, loss)[1])
