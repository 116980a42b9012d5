"""The one Brain, for every model and corpus."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import speechbrain as sb
import torch
from speechbrain.core import INTRA_EPOCH_CKPT_FLAG
from speechbrain.utils.checkpoints import Checkpointer, average_checkpoints
from speechbrain.utils.distributed import run_on_main
from torch import Tensor, nn

from taer_brain import tagged_yaml
from taer_brain.errors import InputError, require
from taer_brain.models.compiling import compile_layers
from taer_brain.models.plain import as_enhancer
from taer_brain.models.taylor import Series, TaylorNet
from taer_brain.storage import folder as storage
from taer_brain.training import batches, card, settings
from taer_brain.training.distributed import Caller, own_device, total
from taer_brain.training.logs import log_stats
from taer_brain.training.loop import ResumableBrain
from taer_brain.training.scores import Scores


class TaErBrain(ResumableBrain):
    """Trains `modules["model"]` on batches with `noisy_sig` and `clean_sig`. It is built like any Brain.

    After each best validation the main process writes `<output_folder>/model`.
    """

    compile: bool

    def __init__(
        self,
        modules: Mapping[str, Any] | None = None,
        opt_class: Any = None,
        hparams: Any = None,
        run_opts: Any = None,
        checkpointer: Checkpointer | None = None,
    ) -> None:
        hparams, modules = settings.completed(hparams or {}), modules or {}
        if "model" not in modules:
            raise InputError(f"modules must hold the enhancer as `model`, and it holds {', '.join(modules)}")
        super().__init__(modules, opt_class, hparams, _run_options(run_opts, hparams), checkpointer)

        self.model: TaylorNet = as_enhancer(modules["model"], hparams.get("channels", 1)).to(self.device)
        self.stats: dict[str, float] = {}  # of the last validation or test
        self._train_stats: dict[str, float] = {}
        metrics = [name for name in (*self.hparams.valid_metrics, self.hparams.best_metric) if name != "loss"]
        self._scores = Scores(metrics, self.hparams.jobs, self.device)
        if isinstance(hparams.get("loss"), nn.Module):
            self.hparams.loss.to(self.device)
        if self.hparams.tensorboard:
            require("--tensorboard", "tensorboard")
        if self.model.order == 0 or self.model is not modules["model"]:
            self.find_unused_parameters = True  # nothing reads R
        if self.model.top_band is not None or self.model.detector is not None:
            self.find_unused_parameters = True  # not every rate and loss reaches them
        if self.hparams.train_only:
            self.train_only(self.hparams.train_only)
        # Any further option of `torch.compile` asks for SpeechBrain's way, which compiles the whole model.
        tuned = self.compile_module_keys or self.compile_using_fullgraph or self.compile_using_dynamic_shape_tracing
        if self.compile and self.compile_mode == "default" and not tuned and compile_layers(self.model):
            self.compile = False
        if self.distributed_launch or self.compile:
            self.modules["model"] = Caller(modules["model"])

    def train_only(self, parts: Sequence[str]) -> None:
        """Freeze all of the model but these modules of it."""
        known = [name for name, part in self.model.named_children() if list(part.parameters())]
        for name in sorted(set(parts) - set(known)):
            raise InputError(f"the model has no part {name} to train; it has {', '.join(known)}")
        for name, part in self.model.named_children():
            if name not in parts:
                part.requires_grad_(False)

    def on_fit_start(self) -> None:
        if self.checkpointer is not None and getattr(self.hparams, "blueprint", None) is not None:
            storage.check_target(Path(self.hparams.output_folder, "model"))
        super().on_fit_start()

    def compute_forward(self, batch: Any, stage: sb.Stage) -> Series:
        """The `Series` has the output as `waveform(samples)`, and the spectra behind it."""
        noisy, _, lengths = batches.signals(batch.to(self.device))
        orders = self.draw_orders(len(noisy)) if stage == sb.Stage.TRAIN else None
        return self.run_model(lambda: self.model.analyse(noisy, lengths, orders))

    def compute_objectives(self, predictions: Series, batch: Any, stage: sb.Stage) -> Tensor:
        _, clean, lengths = batches.signals(batch.to(self.device))
        loss = batches.series_loss(self.hparams.loss)
        with torch.autocast(self.device_type, enabled=False):
            passes = [*getattr(predictions, "earlier", ()), predictions] if stage == sb.Stage.TRAIN else [predictions]
            return torch.stack([loss(series, clean, lengths) for series in passes]).mean(0)

    def on_stage_end(self, stage: sb.Stage, stage_loss: float, epoch: int | None = None) -> None:
        if stage == sb.Stage.TRAIN:
            self._train_stats = {"loss": total(stage_loss, device=self.device)[0] / self.world}
            if self._valid_loader is None:
                self.step, self.avg_train_loss = 0, 0.0
                self._end_validation({}, epoch)
            return
        self.stats = self._scores.summarize()
        if stage == sb.Stage.VALID:
            self._end_validation(self.stats, epoch)
        else:
            run_on_main(log_stats, [self.hparams, {"steps": self.optimizer_step}, {"test": self.stats}])

    def run_model(self, work: Callable[[], Any]) -> Any:
        """Do `work`, which may call any method of `self.model`, inside DDP and torch.compile where they are used."""
        wrapped = self.distributed_launch or self.compile
        # Validation goes past DDP, since the shards differ in length.
        return self.modules.model(work=work) if wrapped and self.modules.training else work()

    def draw_orders(self, count: int) -> Tensor | None:
        """The order at which each example's series is cut."""
        if not self.hparams.cut_share or not self.model.order:
            return None
        cut = torch.rand(count) < self.hparams.cut_share
        lower = torch.randint(self.model.order, cut.shape)
        return torch.where(cut, lower, self.model.order).to(self.device, non_blocking=True)

    def prepare_batch(self, batch: Any) -> Any:
        batch = super().prepare_batch(batch)
        if self.hparams.augmenter is not None or self.hparams.pair_augmenter is not None:
            batches.augment(batch.to(self.device), self.hparams.augmenter, self.hparams.pair_augmenter)
        return batch

    @torch.no_grad()
    def evaluate_batch(self, batch: Any, stage: sb.Stage) -> Tensor:
        with self.evaluation_ctx:
            predictions = self.compute_forward(batch, stage)
            loss = self.compute_objectives(predictions, batch, stage).detach().cpu()
        noisy, clean, lengths = batches.signals(batch.to(self.device))
        self._scores.add_loss(loss, len(clean))
        if self._scores.metrics:
            # A subclass's predictions may be anything.
            series = predictions if isinstance(predictions, Series) else self.model.analyse(noisy, lengths)
            self._scores.add_signals(series.waveform(clean.shape[1]), clean, lengths)
        return loss

    def on_evaluate_start(self, max_key: str | None = None, min_key: str | None = None) -> None:
        """Load the best weights, or the mean of the `average_checkpoints` best."""
        self._scores.summarize()  # a subclass's `on_stage_end` may have left the last validation in it
        if self.checkpointer is not None and self.checkpointer.list_checkpoints():
            best = self._best_checkpoints(max_key=max_key, min_key=min_key)
            if not best:
                raise InputError(f"no checkpoint has a score for {max_key or min_key}; add it to valid_metrics")
            self.checkpointer.load_checkpoint(best[0])
            if len(best) > 1:
                self.checkpointer.recoverables["model"].load_state_dict(average_checkpoints(best, "model"))
        self.step = 0

    def evaluate(
        self,
        test_set: Any,
        max_key: str | None = None,
        min_key: str | None = None,
        progressbar: bool | None = None,
        test_loader_kwargs: dict[str, Any] | None = None,
    ) -> float:
        """Returns the mean loss per utterance. The metrics are in `stats`."""
        self.stats = {}
        options = dict(test_loader_kwargs or {})  # SpeechBrain writes into them
        loss = super().evaluate(test_set, max_key, min_key, progressbar, options)
        return self.stats.get("loss", loss)

    def _best_checkpoints(self, **key: str | None) -> list[Any]:
        return self.checkpointer.find_checkpoints(**key, max_num_checkpoints=self.hparams.average_checkpoints)

    def _end_validation(self, stats: dict[str, float], epoch: Any) -> None:
        """Log, write the model folder if it improves, and save a checkpoint."""
        if self._paused_step is None:
            loss = stats.get("loss", math.inf) if self._valid_loader is not None else self._train_stats["loss"]
            self.progress.end_epoch(loss)
            if self.annealing is not None:
                self.annealing.after_epoch(epoch, loss)
        else:
            self.step, self._train_stats = self._paused_step, {"loss": self.avg_train_loss}
        facts = {
            "epoch": epoch,
            "steps": self.optimizer_step,
            "minutes": round(self.progress.seconds / 60, 1),
            "lr": self.last_lr,
            "skipped batches": self.progress.skipped_batches,
        }
        run_on_main(log_stats, [self.hparams, facts, {"train": self._train_stats, "valid": stats}])
        if self.checkpointer is None:
            return
        metric = self.hparams.best_metric
        run_on_main(self._keep_if_best, [stats])
        self.checkpointer.save_checkpoint(stats, end_of_epoch=self._paused_step is None)
        self.checkpointer.delete_checkpoints(num_to_keep=0, ckpt_predicate=lambda c: INTRA_EPOCH_CKPT_FLAG in c.meta)
        count = max(self.hparams.keep_checkpoints, self.hparams.average_checkpoints)
        self.checkpointer.delete_checkpoints(num_to_keep=count, min_keys=["loss"], max_keys={metric} - {"loss"})

    def _keep_if_best(self, stats: dict[str, float]) -> None:
        """This comes before the checkpoint, so that a kill between the two only repeats the validation."""
        metric, count = self.hparams.best_metric, self.hparams.average_checkpoints
        sign = -1 if metric == "loss" else 1
        rivals = self._best_checkpoints(**{"min_key" if metric == "loss" else "max_key": metric})
        if self._valid_loader is not None:
            bar = sign * rivals[-1].meta[metric] if len(rivals) == count else -math.inf
            if metric == "loss" and count == 1:
                bar = max(bar, -self.progress.best_loss)  # the checkpoint of that epoch may be gone
            if metric not in stats or sign * stats[metric] < bar:
                return
        if getattr(self.hparams, "blueprint", None) is not None:
            partners = [torch.load(rival.paramfiles["model"], "cpu") for rival in rivals[: count - 1]]
            blueprint, folder = tagged_yaml.parse(self.hparams.blueprint), Path(self.hparams.output_folder, "model")
            text = card.model_card(self.model, blueprint, self.hparams, self.progress, stats, 1 + len(partners))
            sources = getattr(self.hparams, "source_paths", ())
            storage.save(folder, self.model, blueprint, text, partners, self.hparams.code_folder, sources=sources)


def _run_options(run_opts: Any, hparams: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, as a dict."""
    if run_opts is None or isinstance(run_opts, Mapping):
        options = dict(run_opts or {})
    else:
        options = {key: run_opts[key] for key in run_opts.overridden_args}
    if options.get("ckpt_interval_steps", hparams.get("ckpt_interval_steps")):
        options.setdefault("ckpt_interval_minutes", 0)
    options["device"] = own_device(options.get("device", hparams.get("device")))
    if options["device"] == "cpu":
        options.setdefault("distributed_backend", "gloo")
    return options
