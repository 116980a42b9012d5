"""Learning rates: our decay, and one way to drive the schedulers of torch and SpeechBrain."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from speechbrain.nnet import schedulers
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


# SpeechBrain's schedulers have no common interface.
_TAKE_OPTIMIZER = (
    schedulers.CyclicCosineScheduler,
    schedulers.IntervalScheduler,
    schedulers.InverseSquareRootScheduler,
    schedulers.LinearNoamScheduler,
    schedulers.LinearWarmupScheduler,
    schedulers.NoamIntervalScheduler,
    schedulers.NoamScheduler,
    schedulers.WarmAndExpDecayLRSchedule,
)
_TAKE_STEPS = (schedulers.TriStageLRSchedule, schedulers.WarmCoolDecayLRSchedule)
_TAKE_EPOCH = (schedulers.LinearScheduler, schedulers.StepScheduler)


class Annealing:
    """Drives a torch scheduler, given by `!name:`, or a SpeechBrain one, given by `!new:`."""

    def __init__(self, given: Any, optimizer: Optimizer) -> None:
        self.scheduler = scheduler = given(optimizer) if isinstance(given, partial | type) else given
        self.after_step: Callable[[int], object] = lambda steps: None
        self.after_epoch: Callable[[int, float], object] = lambda epoch, loss: None
        set_rate = partial(schedulers.update_learning_rate, optimizer)
        if isinstance(scheduler, lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR):
            self.after_step = lambda steps: scheduler.step()
        elif isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
            self.after_epoch = lambda epoch, loss: scheduler.step(loss)
        elif isinstance(scheduler, lr_scheduler.LRScheduler):
            self.after_epoch = lambda epoch, loss: scheduler.step()
        elif isinstance(scheduler, schedulers.CyclicLRScheduler):
            self.after_step = lambda steps: scheduler.on_batch_end(optimizer)
        elif isinstance(scheduler, _TAKE_OPTIMIZER):
            self.after_step = lambda steps: scheduler(optimizer)
        elif isinstance(scheduler, _TAKE_STEPS):
            self.after_step = lambda steps: scheduler(optimizer, steps)
        elif isinstance(scheduler, _TAKE_EPOCH):
            self.after_epoch = lambda epoch, loss: set_rate(scheduler(epoch)[1])
        elif isinstance(scheduler, schedulers.NewBobScheduler):
            self.after_epoch = lambda epoch, loss: set_rate(scheduler(loss)[1])
        elif isinstance(scheduler, schedulers.ReduceLROnPlateau):
            self.after_epoch = lambda epoch, loss: set_rate(scheduler([optimizer], epoch, loss)[1])
        else:
            raise InputError(
                "lr_annealing must be one of torch's schedulers, with !name:, or one of SpeechBrain's, with !new:; "
                "let your own inherit from one"
            )
