"""Model files, programs and runs of release 0.1, whose files had no `modules` and did not load alone."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from speechbrain.dataio.batch import PaddedBatch, PaddedData
from speechbrain.utils.checkpoints import Checkpointer, torch_recovery
from speechbrain.utils.epoch_loop import EpochCounter
from speechbrain.utils.train_logger import FileTrainLogger
from torch import Tensor, nn
from torch.optim import Optimizer

from taer_brain.errors import InputError
from taer_brain.storage.trust import refuse_code
from taer_brain.tagged_yaml import Tagged, nodes
from taer_brain.training.checkpoints import AtomicCheckpointer, read_record

UNLIMITED_EPOCHS = 10**9
# A record also holds these, which describe the run and are not keys of a file.
_NOT_SETTINGS = ("format_version", "processes", "examples", "debug", "precision", "grad_accumulation_factor")


def complete(hparams: Mapping[str, Any]) -> dict[str, Any]:
    """Add the objects that such a file lacks. Its `optimizers` stands in for `opt_class`."""
    folder = Path(hparams["output_folder"])
    objects = {
        "modules": {"model": hparams["model"]},
        "opt_class": None,
        "epoch_counter": EpochCounter(hparams["number_of_epochs"]),
        "checkpointer": AtomicCheckpointer(folder / "save", {"model": hparams["model"]}),
        "train_logger": FileTrainLogger(folder / "train_log.txt", precision=4),
    }
    completed = objects | dict(hparams)
    if hparams.get("max_minutes") or hparams.get("max_steps"):
        completed["schedule"] = "decay"
    return completed


def complete_for_program(hparams: Mapping[str, Any]) -> dict[str, Any]:
    """For `TaErBrain(hparams)`, whose caller may have put another model or folder into the hparams."""
    hparams = {key: value for key, value in hparams.items() if key not in ("checkpointer", "train_logger", "blueprint")}
    if hparams.pop("modules", None) is None:
        hparams = _budget_replaces_epochs(hparams)
    return complete(hparams)


def optimizers(model: nn.Module, hparams: SimpleNamespace, checkpointer: Checkpointer) -> dict[str, Optimizer]:
    def load(optimizer: Optimizer, path: Path, end_of_epoch: bool) -> None:
        torch_recovery(optimizer, path, end_of_epoch)
        if hparams.lr_annealing is None:
            for group in optimizer.param_groups:
                group["lr"] = hparams.lr  # the release stored the rate with the schedule applied

    named = {f"optimizer{number}": one for number, one in enumerate(hparams.optimizers(model, hparams.lr))}
    for name, optimizer in named.items():
        checkpointer.add_recoverable(name, optimizer, custom_load_hook=load)
    return named


def _budget_replaces_epochs(values: dict[str, Any]) -> dict[str, Any]:
    budgeted = values.get("max_minutes") or values.get("max_steps")
    return values | {"number_of_epochs": UNLIMITED_EPOCHS} if budgeted else values


def settings_of_run(folder: Path, model_file: Mapping[str, Any], trust: bool) -> dict[str, Any] | None:
    """If `folder` holds such a run, what it began with. Our model files have changed since."""
    record = read_record(folder / "save")
    if record is None or record["format_version"] != 1:
        return None
    if not trust:
        ours = r"(new|name):taer_brain\.(models|training\.(losses|optimizers)|corpora\.\w+)\.\w+"
        tags = [node.tag for node in nodes(record) if isinstance(node, Tagged) and re.fullmatch(ours, node.tag)]
        refuse_code(record, folder / "save", tags)
    if not record["init"] and record["model"].tag != model_file["model"].tag:
        raise InputError(f"{folder} holds a run of {record['model'].tag[4:]}; name its model file, or another folder")
    return _budget_replaces_epochs({key: value for key, value in record.items() if key not in _NOT_SETTINGS})


class Batch(NamedTuple):
    """What the hooks get under `TaErBrain.fit_examples`."""

    noisy: Tensor  # (batch, samples, channels)
    target: Tensor  # (batch, samples)
    lengths: Tensor  # relative

    @classmethod
    def collate(cls, examples: Sequence[dict[str, Any]]) -> "Batch":
        padded = PaddedBatch(examples)
        noisy, lengths = padded.noisy_sig
        return cls(noisy if noisy.dim() == 3 else noisy[..., None], padded.clean_sig.data, lengths)

    @property
    def noisy_sig(self) -> PaddedData:
        return PaddedData(self.noisy, self.lengths)

    @property
    def clean_sig(self) -> PaddedData:
        return PaddedData(self.target, self.lengths)

    def to(self, device: str) -> "Batch":
        return Batch(*(tensor.to(device) for tensor in self))
