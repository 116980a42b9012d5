"""Where a stage's figures go: the terminal, the YAML's `train_logger`, and TensorBoard."""

import logging
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace

logger = logging.getLogger(__name__)
Stats = Mapping[str, float]


def log_stats(hparams: SimpleNamespace, facts: Stats, stages: Mapping[str, Stats]) -> None:
    """`facts` holds `steps`, and `stages` the figures of `train`, `valid` or `test`."""
    parts = [", ".join(f"{name}: {round(value, 8)}" for name, value in facts.items())]
    parts += [", ".join(f"{stage} {name}: {value:.4f}" for name, value in own.items()) for stage, own in stages.items()]
    logger.info("%s", " - ".join(parts))
    if hparams.output_folder is not None:
        Path(hparams.output_folder).mkdir(parents=True, exist_ok=True)
    if getattr(hparams, "train_logger", None) is not None:
        named = {f"{stage}_stats": own for stage, own in stages.items()}
        hparams.train_logger.log_stats(facts, **named, verbose=False)
    if hparams.tensorboard:
        # SpeechBrain's TensorboardLogger counts from zero again when a run resumes.
        from torch.utils.tensorboard import SummaryWriter

        scalars = dict(facts)
        scalars |= {f"{name}/{stage}": value for stage, own in stages.items() for name, value in own.items()}
        with SummaryWriter(Path(hparams.output_folder, "tensorboard")) as writer:
            for tag, value in scalars.items():
                writer.add_scalar(tag, value, facts["steps"])
