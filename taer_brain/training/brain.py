"""The one Brain, for every model and corpus."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import speechbrain as sb
import torch
from torch import Tensor, nn

from taer_brain.data.examples import Examples
from taer_brain.errors import TaErError
from taer_brain.framing import RATE
from taer_brain.models.taylor import Series, TaylorNet
from taer_brain.simulation.draws import generator
from taer_brain.training.checkpoints import AtomicCheckpointer
from taer_brain.training.data import Batch, Batches, Loader, epoch_batches, to_samples, training_subset
from taer_brain.training.distributed import gather, rank_and_world
from taer_brain.training.fused import fused
from taer_brain.training.progress import Progress, decay

logger = logging.getLogger(__name__)
MOST_BAD_BATCHES_IN_A_ROW = 50


class _Analysis(nn.Module):
    """Makes `analyse` the forward pass, which is the only call that DDP and torch.compile wrap."""

    def __init__(self, model: TaylorNet) -> None:
        super().__init__()
        self.model = model

    def forward(self, waveform: Tensor, lengths: Tensor, orders: Tensor | None) -> Series:
        return self.model.analyse(waveform, lengths, orders)


class TaErBrain(sb.Brain):
    """Trains `hparams["model"]`, and calls `on_best` in the main process after each best epoch."""

    def __init__(
        self,
        hparams: dict[str, Any],
        run_opts: dict[str, Any] | None = None,
        on_best: Callable[[Progress], None] = lambda progress: None,
    ) -> None:
        self.model: TaylorNet = hparams["model"]
        self.progress = Progress()
        self.on_best = on_best
        folder = Path(hparams["output_folder"])
        checkpointer = AtomicCheckpointer(folder / "save", {"model": self.model, "progress": self.progress})
        run_opts = dict(run_opts or {})
        if run_opts.get("ckpt_interval_steps"):
            run_opts.setdefault("ckpt_interval_minutes", 0)
        if self.model.order == 0:
            run_opts["find_unused_parameters"] = True  # nothing reads R
        super().__init__({"model": _Analysis(self.model)}, None, hparams, run_opts, checkpointer)
        self.hparams.loss.to(self.device)
        self._log_path = folder / "train_log.txt"
        self.rank, self.world = rank_and_world()
        self._bad_in_a_row = 0
        self._lr = 0.0
        plain_cpu = self.device_type == "cpu" and self.precision == "fp32" and not self.compile
        self._fuses = plain_cpu and torch.get_num_threads() == 1

    def fit_examples(self, train: Examples, valid: Examples) -> None:
        """Train until the epochs or the budget are spent, from the newest checkpoint if there is one."""
        h = self.hparams
        indices = training_subset(train, h.seed, h.max_data_hours)
        self._steps_per_epoch = len(epoch_batches(indices, h.seed, 0, h.batch_size, self.rank, self.world))

        def rest_of_epoch() -> list[tuple[int, list[int]]]:
            epoch = self.progress.epochs + 1
            batches = epoch_batches(indices, h.seed, epoch, h.batch_size, self.rank, self.world)[self.step :]
            # Under a cap on the data, new mixtures in each epoch would be more data.
            return [(0 if h.max_data_hours else epoch, batch) for batch in batches]

        own = range(self.rank, len(valid), self.world)
        valid_plan = [(0, list(own[start : start + h.batch_size])) for start in range(0, len(own), h.batch_size)]
        train_batches = Batches(train, "train", h.seed, to_samples(h.segment_seconds))
        self.fit(
            self._epochs(),
            Loader(train_batches, rest_of_epoch, self._steps_per_epoch, h.num_workers, lambda: self._share_done() >= 1),
            Loader(Batches(valid, "valid", 0, None), lambda: valid_plan, len(valid_plan), h.num_workers),
        )

    def _epochs(self) -> Iterator[int]:
        # An epoch that was begun is validated, even if the budget ran out just before the checkpoint.
        while self.step or self._share_done() < 1:
            yield self.progress.epochs + 1

    def _share_done(self, unfinished_steps: int = 0) -> float:
        h = self.hparams
        budgets = [(self.progress.seconds / 60, h.max_minutes), (self.optimizer_step, h.max_steps)]
        shares = [spent / budget for spent, budget in budgets if budget]
        epochs = self.progress.epochs + (self.step - unfinished_steps) / self._steps_per_epoch
        return max(shares, default=epochs / h.number_of_epochs)

    def _learning_rate(self) -> float:
        h = self.hparams
        if h.schedule == "plateau" and not (h.max_minutes or h.max_steps):
            return h.lr / 2**self.progress.halvings
        return h.lr * decay(self.optimizer_step, self._share_done(unfinished_steps=1), h.decay_share)

    def init_optimizers(self) -> None:
        optimizers = self.hparams.optimizers(self.model, self.hparams.lr)
        self.optimizers_dict = {f"optimizer{number}": optimizer for number, optimizer in enumerate(optimizers)}
        self.checkpointer.add_recoverables(self.optimizers_dict)

    def on_stage_start(self, stage: sb.Stage, epoch: int | None = None) -> None:
        self._clock = time.monotonic()
        self._valid_sum, self._valid_count = 0.0, 0

    def fit_batch(self, batch: Batch) -> Tensor:
        # Random state is not checkpointed, so each step derives its own.
        rng = generator(self.hparams.seed, "step", self.progress.epochs, self.step * self.world + self.rank)
        torch.manual_seed(int(rng.integers(2**31)))
        loss = super().fit_batch(batch)
        now = time.monotonic()
        # All processes follow the main one's clock, so that they stop at the same step.
        spent = gather((now - self._clock, float(batch.lengths.sum()) * batch.noisy.shape[1] / RATE))
        self.progress.seconds += spent[0][0]
        self.progress.audio_seconds += sum(audio for _, audio in spent)
        self._clock = now
        return loss

    def on_fit_batch_start(self, batch: Batch, should_step: bool) -> None:
        self._lr = self._learning_rate()
        for optimizer in self.optimizers_dict.values():
            for group in optimizer.param_groups:
                group["lr"] = self._lr

    def compute_forward(self, batch: Batch, stage: sb.Stage) -> Series:
        noisy, _, lengths = batch.to(self.device)
        if stage != sb.Stage.TRAIN:
            return self.model.analyse(noisy, lengths)  # past DDP, since shards differ in length
        orders = None
        if self.hparams.cut_share and self.model.order:
            cut = torch.rand(len(noisy)) < self.hparams.cut_share
            orders = torch.where(cut, torch.randint(self.model.order, cut.shape), self.model.order).to(self.device)
        with fused(self.model) if self._fuses else nullcontext():
            return self.modules.model(noisy, lengths, orders)

    def compute_objectives(self, predictions: Series, batch: Batch, stage: sb.Stage) -> Tensor:
        _, target, lengths = batch.to(self.device)
        with torch.autocast(self.device_type, enabled=False):
            loss = self.hparams.loss(predictions, target, lengths)
        if stage == sb.Stage.VALID and loss.isfinite():
            self._valid_sum += float(loss) * len(target)
            self._valid_count += len(target)
        elif stage == sb.Stage.VALID:
            logger.warning("A validation batch has no finite loss and is left out")
        return loss

    def check_loss_isfinite(self, loss: Tensor) -> None:
        """A bad loss shows in the gradients of every process, so `optimizers_step` deals with it."""

    def optimizers_step(self) -> None:
        optimizers = list(self.optimizers_dict.values())
        for optimizer in optimizers:
            self.scaler.unscale_(optimizer)
        if nn.utils.clip_grad_norm_(self.model.parameters(), self.max_grad_norm).isfinite():
            self._bad_in_a_row = 0
            for optimizer in optimizers:
                self.scaler.step(optimizer)
        else:
            self._bad_in_a_row += 1
            self.progress.skipped_batches += 1
            logger.warning("Skipped a batch whose gradients are not finite (%d so far)", self.progress.skipped_batches)
            if self._bad_in_a_row >= MOST_BAD_BATCHES_IN_A_ROW:
                raise TaErError(f"{self._bad_in_a_row} batches in a row had no finite gradients; lower --lr")
        self.scaler.update()
        self.model.zero_grad(set_to_none=True)
        self.optimizer_step += 1

    def _should_save_intra_epoch_ckpt(self, last_ckpt_time: float, steps_since_ckpt: int) -> bool:
        # Gradients that are still being accumulated would be lost.
        between_steps = self.step % self.grad_accumulation_factor == 0
        return between_steps and super()._should_save_intra_epoch_ckpt(last_ckpt_time, steps_since_ckpt)

    def on_stage_end(self, stage: sb.Stage, stage_loss: float, epoch: int | None = None) -> None:
        if stage == sb.Stage.TRAIN:
            self._train_loss = sum(gather(stage_loss)) / self.world
            return
        total, count = map(sum, zip(*gather((self._valid_sum, self._valid_count)), strict=True))
        loss, lr = total / count if count else math.inf, self._lr
        best = self.progress.end_epoch(loss)
        if self.rank == 0:
            line = (
                f"epoch: {epoch}, steps: {self.optimizer_step}, minutes: {self.progress.seconds / 60:.1f}, "
                f"lr: {lr:.2e}, skipped batches: {self.progress.skipped_batches} "
                f"- train loss: {self._train_loss:.5f} - valid loss: {loss:.5f}"
            )
            logger.info("%s", line)
            with self._log_path.open("a", encoding="utf-8") as log:
                print(line, file=log)
            if best:
                self.on_best(self.progress)
        self.checkpointer.save_and_keep_only({"loss": float(loss)})
