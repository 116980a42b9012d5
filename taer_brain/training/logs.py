"""Where a stage's figures go: the terminal, the YAML's `train_logger`, and TensorBoard."""

import logging
import textwrap
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from speechbrain.utils.train_logger import FileTrainLogger
from torch import Tensor

logger = logging.getLogger(__name__)
Stats = Mapping[str, float]
EXAMPLES = 4
FLUSH_SECONDS = 20


class Board:
    """TensorBoard, if it is `wanted`. SpeechBrain's own logger counts from zero again when a run resumes."""

    def __init__(self, hparams: SimpleNamespace, wanted: bool) -> None:
        self.hparams, self.wanted = hparams, wanted

    @cached_property
    def _writer(self) -> Any:
        from torch.utils.tensorboard import SummaryWriter

        writer = SummaryWriter(Path(self.hparams.output_folder, "tensorboard"), flush_secs=FLUSH_SECONDS)
        plain = {key: value for key, value in vars(self.hparams).items() if isinstance(value, int | float | str | list)}
        lines = "\n".join(f"{key}: {value}" for key, value in sorted(plain.items()) if key != "source_paths")
        writer.add_text("settings", textwrap.indent(lines, "    "))  # indented, it is not read as Markdown
        return writer

    def add_step(self, loss: Tensor, rate: float, step: int) -> None:
        if self.wanted:
            self._writer.add_scalar("loss/step", float(loss), step)
            self._writer.add_scalar("lr/step", rate, step)

    def add_scalars(self, scalars: Stats, step: float) -> None:
        if self.wanted:
            for tag, value in scalars.items():
                self._writer.add_scalar(tag, value, step)
            self._writer.flush()

    def add_examples(self, signals: Mapping[str, Tensor], lengths: Tensor, rate: int, step: int) -> None:
        """The first rows of (batch, samples[, channels]), each at one gain. Only `enhanced` changes in a run."""
        for row, length in enumerate(lengths[:EXAMPLES].tolist()):
            own = {name: x[row, : round(length * x.shape[1])].float() for name, x in signals.items()}
            gain = 0.5 / max(float(own["noisy"].abs().max()), 1e-9)
            for name, x in own.items():
                if name == "enhanced" or not step:
                    mono = x.reshape(len(x), -1)[:, 0]
                    self._writer.add_audio(f"example {row}/{name}", (gain * mono).clamp(-1, 1).cpu(), step, rate)

    def close(self) -> None:
        if "_writer" in vars(self):
            self._writer.close()


def log_stats(hparams: SimpleNamespace, board: Board, facts: Stats, stages: Mapping[str, Stats]) -> None:
    """`facts` holds `steps`, and `stages` the figures of `train`, `valid` or `test`."""
    stages = {stage: own for stage, own in stages.items() if own}
    plain = {name: str(round(value, 8)) for name, value in facts.items()}
    parts = [", ".join(f"{name}: {text}" for name, text in plain.items())]
    parts += [", ".join(f"{stage} {name}: {value:.4f}" for name, value in own.items()) for stage, own in stages.items()]
    logger.info("%s", " - ".join(parts))
    if hparams.output_folder is not None:
        Path(hparams.output_folder).mkdir(parents=True, exist_ok=True)
    if (train_logger := getattr(hparams, "train_logger", None)) is not None:
        named: dict[str, Mapping[str, Any]] = {f"{stage}_stats": own for stage, own in stages.items()}
        if isinstance(train_logger, FileTrainLogger):  # it would write 0.5 as 5.0000e-01
            named = {key: {name: f"{value:.6g}" for name, value in own.items()} for key, own in named.items()}
        train_logger.log_stats(plain if isinstance(train_logger, FileTrainLogger) else facts, **named, verbose=False)
    scalars = {f"{name}/{stage}": value for stage, own in stages.items() for name, value in own.items()}
    board.add_scalars({**facts, **scalars}, facts["steps"])
