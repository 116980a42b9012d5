"""The one Brain, for every model and corpus."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import speechbrain as sb
import torch
from speechbrain.core import INTRA_EPOCH_CKPT_FLAG
from speechbrain.utils.checkpoints import Checkpointer, average_checkpoints
from speechbrain.utils.distributed import run_on_main
from torch import Tensor, nn

from taer_brain import tagged_yaml
from taer_brain.data.lanes import SceneStream, Segments
from taer_brain.errors import InputError, require
from taer_brain.models.compiling import compile_layers
from taer_brain.models.plain import as_enhancer
from taer_brain.models.taylor import Series, TaylorNet
from taer_brain.storage import folder as storage
from taer_brain.training import batches, calls, card, replay, settings
from taer_brain.training.distributed import Caller, own_device, total
from taer_brain.training.logs import Board, log_stats
from taer_brain.training.loop import START_CHECKPOINT, ResumableBrain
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
        self._calls: calls.CallLoader | None = None
        self._replay: replay.Replay | None = None
        metrics = [name for name in (*self.hparams.valid_metrics, self.hparams.best_metric) if name != "loss"]
        self._scores = Scores(metrics, self.hparams.jobs, self.device)
        if isinstance(hparams.get("loss"), nn.Module):
            self.hparams.loss.to(self.device)
        if self.hparams.tensorboard:
            require("--tensorboard", "tensorboard")
        self._board = Board(self.hparams, self.hparams.tensorboard and self.rank == 0)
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

    def fit(self, *args: Any, **kwargs: Any) -> None:
        with ExitStack() as stack:
            stack.enter_context(closing(self._board))
            if self.hparams.cuda_graph and not self.test_only:
                for hook in replay.SKIPPED_HOOKS:
                    if getattr(type(self), hook) is not getattr(TaErBrain, hook):
                        raise InputError(
                            f"a replayed step would skip {type(self).__name__}.{hook}; leave out cuda_graph"
                        )
                stack.enter_context(replay.own_stream(self))
            super().fit(*args, **kwargs)

    def make_dataloader(self, dataset: Any, stage: sb.Stage, ckpt_prefix: Any = "dataloader-", **options: Any) -> Any:
        if not isinstance(dataset, SceneStream):
            if self.hparams.cuda_graph and stage == sb.Stage.TRAIN and self._calls is None:
                raise InputError("cuda_graph needs the batches of --calls, which all have one shape; leave it out")
            return super().make_dataloader(dataset, stage, ckpt_prefix, **options)
        calls.set_up(self, dataset)
        self._calls = calls.CallLoader(self, dataset, options.get("batch_size", 1), options.get("num_workers", 0))
        self._replay = replay.Replay(self._calls) if self.hparams.cuda_graph else None
        return self._calls

    def forward_and_backward(self, batch: Any) -> tuple[Any, Tensor]:
        if self._replay is not None:
            if not self._replay.plain_steps_left:
                return self._replay.forward_and_backward(batch)
            self._replay.plain_steps_left -= 1
        return super().forward_and_backward(batch)

    def fit_batch(self, batch: Any) -> Tensor:
        loss = super().fit_batch(batch)
        self._board.add_step(loss, self.last_lr, self.optimizer_step)
        return loss

    def on_fit_start(self) -> None:
        if self.checkpointer is not None and getattr(self.hparams, "blueprint", None) is not None:
            storage.check_target(Path(self.hparams.output_folder, "model"))
        super().on_fit_start()

    def compute_forward(self, batch: Any, stage: sb.Stage) -> Series:
        """The `Series` has the output as `waveform(samples)`, and the spectra behind it."""
        batch = batch.to(self.device)
        noisy, _, lengths = batches.signals(batch)
        orders = self.draw_orders(len(noisy)) if stage == sb.Stage.TRAIN else self.model.highest_order
        if self._calls is not None and isinstance(batch, Segments):
            self._calls.carry_state(batch)
            return self._calls.run(batch, self._calls.state, orders)
        return self.run_model(lambda: self.model.analyse(noisy, lengths, orders, rate=self.rate))

    def compute_objectives(self, predictions: Series, batch: Any, stage: sb.Stage) -> Tensor:
        if self._calls is not None and isinstance(batch, Segments):
            batch = self._calls.answered(batch)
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
            run_on_main(log_stats, [self.hparams, self._board, {"steps": self.optimizer_step}, {"test": self.stats}])

    def run_model(self, work: Callable[[], Any]) -> Any:
        """Do `work`, which may call any method of `self.model`, inside DDP and torch.compile where they are used."""
        wrapped = self.distributed_launch or self.compile
        # Validation goes past DDP, since the shards differ in length.
        return self.modules.model(work=work) if wrapped and self.modules.training else work()

    def draw_orders(self, count: int) -> Tensor | None:
        """The order at which each example's series is cut."""
        if self.model.late is None and not (self.hparams.cut_share and self.model.order):
            return None
        cut = torch.rand(count) < self.hparams.cut_share
        # Most streams go without a late order, so most cuts fall just before it.
        lower = torch.randint(self.model.order if self.model.late is None else 4 * self.model.order + 1, cut.shape)
        lower = lower.clamp(max=self.model.order)
        return torch.where(cut, lower, self.model.highest_order).to(self.device, non_blocking=True)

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
        is_shown = self._board.wanted and stage == sb.Stage.VALID and self.step == 1
        if self._scores.metrics or is_shown:
            # A subclass's predictions may be anything.
            series = predictions if isinstance(predictions, Series) else self.model.analyse(noisy, lengths)
            enhanced = series.waveform(clean.shape[1])
            self._scores.add_signals(enhanced, clean, lengths)
            if is_shown:
                signals = {"noisy": noisy, "enhanced": enhanced, "target": clean}
                self._board.add_examples(signals, lengths, self.rate, self.optimizer_step)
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

    def _validate_start(self) -> None:
        """`on_stage_end` is not called, since a subclass's counts on a training stage before it."""
        self.on_stage_start(sb.Stage.VALID, 0)
        self.modules.eval()
        for self.step, batch in enumerate(self._valid_loader, 1):  # noqa: B020
            with torch.no_grad():
                self.evaluate_batch(batch, sb.Stage.VALID)
            if self.debug and self.step == self.debug_batches:
                break
        self.step, self.stats = 0, self._scores.summarize()
        self._record(self.stats, 0, START_CHECKPOINT)

    def _best_checkpoints(self, **key: str | None) -> list[Any]:
        return self.checkpointer.find_checkpoints(**key, max_num_checkpoints=self.hparams.average_checkpoints)

    def _end_validation(self, stats: dict[str, float], epoch: Any) -> None:
        if self._paused_step is None:
            loss = stats.get("loss", math.inf) if self._valid_loader is not None else self._train_stats["loss"]
            self.progress.end_epoch(loss)
            if self.annealing is not None:
                self.annealing.after_epoch(epoch, loss)
        else:
            self.step, self._train_stats = self._paused_step, {"loss": self.avg_train_loss}
        self._record(stats, epoch)

    def _record(self, stats: dict[str, float], epoch: Any, name: str | None = None) -> None:
        """Log, write the model folder if it improves, and save a checkpoint."""
        facts = {
            "epoch": epoch,
            "steps": self.optimizer_step,
            "minutes": round(self.progress.seconds / 60, 1),
            "lr": self.last_lr,
            "skipped batches": self.progress.skipped_batches,
        }
        run_on_main(log_stats, [self.hparams, self._board, facts, {"train": self._train_stats, "valid": stats}])
        if self.checkpointer is None:
            return
        metric = self.hparams.best_metric
        run_on_main(self._keep_if_best, [stats])
        self.checkpointer.save_checkpoint(stats, end_of_epoch=self._paused_step is None, name=name)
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
            heard, code = getattr(self.hparams, "heard", ()), self.hparams.code_folder
            storage.save(folder, self.model, blueprint, None, partners, code, sources=sources, heard=heard)
            card.write(folder, text)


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
