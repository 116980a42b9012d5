"""What SpeechBrain's loop lacks on a cluster: budgets, exact resuming, SIGTERM, and validation within an epoch."""

import logging
import random
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import speechbrain as sb
import torch
from speechbrain.dataio.batch import PaddedBatch
from speechbrain.dataio.dataloader import make_dataloader
from speechbrain.utils.checkpoints import DEFAULT_SAVE_HOOKS, Checkpointer, get_default_hook
from speechbrain.utils.epoch_loop import EpochCounter
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, IterableDataset

from taer_brain.data.datasets import EpochSampler, ExampleSet
from taer_brain.errors import TaErError
from taer_brain.framing import RATE
from taer_brain.simulation.draws import generator
from taer_brain.training.distributed import on_main, rank_and_world, total
from taer_brain.training.locking import sole_owner
from taer_brain.training.optimizers import MuonAdam
from taer_brain.training.progress import Progress
from taer_brain.training.schedules import Annealing, decay, scaled_rates
from taer_brain.training.signals import Terminated, deferred_sigterm, obey_parent_only

logger = logging.getLogger(__name__)
MOST_BAD_BATCHES_IN_A_ROW = 50
START_CHECKPOINT = "000000"  # the weights before the first step


@dataclass
class _Epoch:
    """A loader as SpeechBrain's loop sees it: with our work between its steps."""

    brain: "ResumableBrain"
    loader: Any

    def __len__(self) -> int:
        return len(self.loader)

    def __iter__(self) -> Iterator[Any]:
        return self.brain._open_epochs.enter_context(closing(self.brain._batches(self.loader)))


class ResumableBrain(sb.Brain):
    """All of this happens between the hooks, so a subclass may override any of those without calling `super()`."""

    step: int

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.progress = Progress()
        self.rank, self.world = rank_and_world()
        self.annealing: Annealing | None = None
        self.last_lr = 0.0
        self.has_stepped = False  # in this process, and not only before it resumed
        self.rate = RATE  # of the batches
        self._paused_step: int | None = None  # the epoch's step, during a validation within it
        self._bad_in_a_row = 0
        if self.checkpointer is not None:
            self.checkpointer.add_recoverable("progress", self.progress)
        self._loss = torch.zeros((), device=self.device)  # of the last batch

    def fit(
        self,
        epoch_counter: Iterable[int],
        train_set: Any,
        valid_set: Any = None,
        progressbar: bool | None = None,
        train_loader_kwargs: dict[str, Any] | None = None,
        valid_loader_kwargs: dict[str, Any] | None = None,
    ) -> None:
        """Train until the epochs or a budget are spent. The sets may also be loaders: iterables with a length."""
        if self.test_only:
            return
        loader = self.make_dataloader(train_set, sb.Stage.TRAIN, **(train_loader_kwargs or {}))
        self._valid_loader = self.make_dataloader(valid_set, sb.Stage.VALID, None, **(valid_loader_kwargs or {}))
        unsized = isinstance(getattr(loader, "dataset", None), IterableDataset) and not hasattr(
            loader.dataset, "__len__"
        )
        self._steps_per_epoch = None if unsized and type(loader) is DataLoader else len(loader)
        with ExitStack() as self._open_epochs:  # an error must not leave SIGTERM deferred
            if self.checkpointer is not None:
                self._open_epochs.enter_context(sole_owner(self.checkpointer.checkpoints_dir))
                on_main(self._forget_lone_start)
            super().fit(self._epochs(epoch_counter), _Epoch(self, loader), self._valid_loader, progressbar)

    def make_dataloader(self, dataset: Any, stage: sb.Stage, ckpt_prefix: Any = "dataloader-", **options: Any) -> Any:
        if not isinstance(dataset, Dataset):
            return dataset
        options.setdefault("pin_memory", self.device_type == "cuda")
        options.setdefault("worker_init_fn", obey_parent_only)
        own_order = isinstance(dataset, IterableDataset) or options.keys() & {"sampler", "batch_sampler", "shuffle"}
        if stage != sb.Stage.TRAIN and self.world > 1 and not own_order:
            options["sampler"] = range(self.rank, len(dataset), self.world)  # type: ignore[arg-type]
        if stage == sb.Stage.TRAIN and isinstance(dataset, ExampleSet) and options.get("shuffle", not own_order):
            options.pop("shuffle", None)
            sampler = EpochSampler(dataset, options.pop("batch_size", 1), self.rank, self.world)
            return make_dataloader(dataset, batch_sampler=sampler, **options)
        return super().make_dataloader(dataset, stage, ckpt_prefix, **options)

    def init_optimizers(self) -> None:
        """With their names, by which Muon chooses its matrices, and without the frozen ones."""
        is_ours = getattr(self.opt_class, "func", self.opt_class) is MuonAdam  # which never decays a vector
        if self.opt_class is None or (self.remove_vector_weight_decay and not is_ours):
            super().init_optimizers()
        else:
            self.optimizer = self.opt_class([item for item in self.modules.named_parameters() if item[1].requires_grad])
            self.optimizers_dict = {"opt_class": self.optimizer}
            if self.checkpointer is not None:
                self.checkpointer.add_recoverable("optimizer", self.optimizer)
        if self.hparams.lr_annealing is not None:
            self.annealing = Annealing(self.hparams.lr_annealing, self.optimizer)
            if self.checkpointer is not None and get_default_hook(self.annealing.scheduler, DEFAULT_SAVE_HOOKS):
                self.checkpointer.add_recoverable("lr_annealing", self.annealing.scheduler)

    def fit_batch(self, batch: Any) -> Tensor:
        """SpeechBrain's, without its look at the loss. A bad one shows in the gradients of every process."""
        should_step = self.step % self.grad_accumulation_factor == 0
        self.on_fit_batch_start(batch, should_step)
        with self.no_sync(not should_step):
            outputs, loss = self.forward_and_backward(batch)
        self._loss = loss.detach().reshape(())
        on_host = self.optimizers_step() if should_step else None
        self.on_fit_batch_end(batch, outputs, loss, should_step)
        return self._loss.cpu() if on_host is None else on_host

    def forward_and_backward(self, batch: Any) -> tuple[Any, Tensor]:
        """Add the batch's gradients to the parameters, and return the predictions and the loss."""
        with self.training_ctx:
            outputs = self.compute_forward(batch, sb.Stage.TRAIN)
            loss = self.compute_objectives(outputs, batch, sb.Stage.TRAIN)
        self.scaler.scale(loss / self.grad_accumulation_factor).backward()
        return outputs, loss

    def optimizers_step(self) -> Tensor | None:
        """Clip all gradients together, and skip the batch if they are not finite.

        The host waits for a GPU once in a step, here, and so it fetches the loss too. That is what this returns.
        """
        optimizers = list(self.freeze_optimizers(self.optimizers_dict or {"opt_class": self.optimizer}).values())
        for optimizer in optimizers:
            self.scaler.unscale_(optimizer)
        norm = nn.utils.clip_grad_norm_(self.modules.parameters(), self.max_grad_norm)
        norm, loss = torch.stack([norm.to(self._loss.device), self._loss.float()]).cpu()
        if norm.isfinite():
            self._bad_in_a_row = 0
            with scaled_rates(optimizers, self._rate_factor()), self.training_ctx:  # Muon's products follow --precision
                self.last_lr = float(optimizers[0].param_groups[0]["lr"])
                for optimizer in optimizers:
                    optimizer.step()  # the scaler's own step would wait again, to learn what the norm has told
        else:
            self._bad_in_a_row += 1
            self.progress.skipped_batches += 1
            logger.warning("Skipped a batch whose gradients are not finite (%d so far)", self.progress.skipped_batches)
            if self._bad_in_a_row >= MOST_BAD_BATCHES_IN_A_ROW:
                raise TaErError(f"{self._bad_in_a_row} batches in a row had no finite gradients; lower --lr")
        self.scaler.update()
        self.modules.zero_grad(set_to_none=True)
        self.optimizer_step += 1
        if self.annealing is not None:
            self.annealing.after_step(self.optimizer_step)
        return loss

    def prepare_batch(self, batch: Any) -> Any:
        """A training batch on its way to `fit_batch`."""
        if isinstance(batch, PaddedBatch):
            batch.to(self.device, non_blocking=True)
        return batch

    def _forget_lone_start(self) -> None:
        """A run that failed before it saved a step starts anew, so that its settings may be mended."""
        if [one.path.name for one in self.checkpointer.list_checkpoints()] == [f"CKPT+{START_CHECKPOINT}"]:
            Checkpointer._delete_checkpoint(self.checkpointer.find_checkpoint(), logging.DEBUG)

    def _validate_start(self) -> None:
        raise NotImplementedError

    def _rate_factor(self) -> float:
        if self.hparams.schedule == "constant" or self.annealing is not None:
            return 1.0
        if self.hparams.schedule == "plateau":
            return 0.5**self.progress.halvings
        epochs_done = self._epoch - 1 + ((self.step - 1) / self._steps_per_epoch if self._steps_per_epoch else 0)
        share_done = max(self._budget_share(), epochs_done / self._epoch_limit)
        return decay(self.optimizer_step, share_done, self.hparams.decay_share)

    def _budget_share(self) -> float:
        minutes, steps = self.hparams.max_minutes, self.hparams.max_steps
        of_minutes = self.progress.seconds / 60 / minutes if minutes else 0.0
        of_steps = self.optimizer_step / steps if steps else 0.0
        return max(of_minutes, of_steps)

    def _epochs(self, counter: Any) -> Iterator[int]:
        """This starts after SpeechBrain has loaded the newest checkpoint."""
        if self.progress.processes not in (0, self.world):
            steps = self.step * self.progress.processes // self.world
            self.step = steps - steps % self.grad_accumulation_factor
        self.progress.processes = self.world
        counted = isinstance(counter, EpochCounter)
        if counted:
            counter.current = max(counter.current, self.progress.epochs)
        self._epoch_limit = counter.limit if counted else len(counter)
        if self._valid_loader is not None and not (self.optimizer_step or self.step):
            self._validate_start()
        for number, epoch in enumerate(counter, 1):
            # An epoch that was begun is validated, even if the budget ran out just before the checkpoint.
            if not self.step and self._budget_share() >= 1:
                return
            self._epoch = epoch if counted else number
            yield epoch

    def _batches(self, loader: Any) -> Generator[Any, None, None]:
        sampler = getattr(loader, "batch_sampler", None)
        if isinstance(sampler, EpochSampler):
            sampler.epoch, sampler.done = self._epoch, self.step
        self._saved_at = (self.progress.seconds, self.step)
        with deferred_sigterm() as sigterm:
            clock = time.monotonic()
            for batch in loader if self._budget_share() < 1 else ():
                self._seed_step()
                audio_seconds = self._audio_seconds(batch)  # while the host has its lengths
                yield self.prepare_batch(batch)
                self.has_stepped = True
                stopping = self._account(audio_seconds, time.monotonic() - clock, sigterm.is_set())
                # Gradients that are still being accumulated would be lost.
                if self.step % self.grad_accumulation_factor == 0:
                    if stopping or self._budget_share() >= 1:
                        break
                    self._validate_or_save()
                clock = time.monotonic()
            # Validation may take longer than a cluster waits, so it starts from a checkpoint.
            self._save_within_epoch()
            if total(sigterm.is_set(), device=self.device)[0]:
                logger.warning("Stopped by SIGTERM at step %d; repeat the command to continue", self.optimizer_step)
                raise Terminated

    def _seed_step(self) -> None:
        """Random state is not checkpointed, so each step derives its own."""
        rng = generator(self.hparams.seed, "step", self._epoch - 1, (self.step + 1) * self.world + self.rank)
        seed = int(rng.integers(2**31))
        torch.manual_seed(seed)
        random.seed(seed)

    def _audio_seconds(self, batch: Any) -> float:
        if not hasattr(batch, "noisy_sig"):
            return 0.0
        noisy, lengths = batch.noisy_sig
        return float(lengths.sum()) * noisy.shape[1] / self.rate

    def _account(self, audio_seconds: float, seconds: float, sigterm: bool) -> bool:
        """One small sum over the processes, so that they follow the main one's clock and stop at the same step."""
        own_seconds = seconds if self.rank == 0 else 0.0
        seconds, audio_seconds, signalled = total(own_seconds, audio_seconds, sigterm, device=self.device)
        self.progress.seconds += seconds
        self.progress.audio_seconds += audio_seconds
        return signalled > 0

    def _validate_or_save(self) -> None:
        if self.step == self._steps_per_epoch:
            return  # the end of the epoch does both
        interval = self.hparams.valid_interval_steps
        minutes, steps = (self.progress.seconds - self._saved_at[0]) / 60, self.step - self._saved_at[1]
        if interval and self._valid_loader is not None and self.optimizer_step % interval == 0:
            self._paused_step, self.step = self.step, 0
            self._fit_valid(self._valid_loader, self._epoch, enable=False)
            self.step, self._paused_step = self._paused_step, None
            self.modules.train()
        elif 0 < self.ckpt_interval_minutes <= minutes or 0 < self.ckpt_interval_steps <= steps:
            self._save_within_epoch()

    def _save_within_epoch(self) -> None:
        if self.checkpointer is not None and self.step != self._saved_at[1]:
            self._save_intra_epoch_ckpt()
            self._saved_at = (self.progress.seconds, self.step)

    def _should_save_intra_epoch_ckpt(self, last_ckpt_time: float, steps_since_ckpt: int) -> bool:
        return False  # SpeechBrain's own decision costs a broadcast of Python objects in every step
