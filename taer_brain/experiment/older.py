"""What earlier releases stored, translated: their model files, their runs' records and their optimisers' state."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import nn

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.evaluation.metrics import METRICS
from taer_brain.experiment.flags import Flags
from taer_brain.experiment.model_files import Values, shipped
from taer_brain.files import atomic, write_text
from taer_brain.tagged_yaml import Tagged

UNLIMITED_EPOCHS = 10**9
# Brains that `TaErBrain` has taken in, and the settings that do their work.
_FORMER_BRAINS: dict[str, Values] = {
    "name:taer_brain.training.calls.CallBrain": {},
    "name:taer_brain.training.call_brain.CallBrain": {},
    "name:taer_brain.training.replay.ReplayBrain": {"cuda_graph": True},
}
_RETIRED = {"fast_kernels": "leave it out; on a CPU, a new run is as fast with --precision bf16"}
# These came from a corpus's YAML file. A settings class has taken its place.
_OF_CORPUS_FILES = ("prepare", "write_demo", "demo_folders", "demo", "shares")
# Version 1 built these in code.
_OBJECTS = ("modules", "blueprint", "epoch_counter", "checkpointer", "train_logger")
_OPTIMIZERS = "name:taer_brain.training.optimizers."
_WERE_NOT_FOR_MUON = ("position", "exchange", "output.", "cues.", "weights.", "feedback.", "detector.")


def translated_flags(flags: Flags) -> Flags:
    """The command of a stored run must still resume it."""
    for key in _RETIRED.keys() & flags:
        raise InputError(f"--{key} is gone; {_RETIRED[key]}")
    settings = _FORMER_BRAINS.get((flags.get("brain_class") or "").removeprefix("!"))
    return flags if settings is None else {**flags, "brain_class": "null", **{k: str(v) for k, v in settings.items()}}


def translated(values: Values) -> Values:
    """A model file of any release, a run's own included, as one of today."""
    values = {key: node for key, node in values.items() if key not in _RETIRED}
    if (settings := _FORMER_BRAINS.get(getattr(values.get("brain_class"), "tag", ""))) is not None:
        values |= {"brain_class": None, **settings}
    if getattr(values.get("prepare"), "tag", "").startswith("name:taer_brain.corpora."):
        values = _with_references({key: node for key, node in values.items() if key not in _OF_CORPUS_FILES})
    if "optimizers" in values and "opt_class" not in values:
        values = _from_version_1(values)
    return values


def translated_record(record: Values) -> Values:
    """A record of version 1 or 2 held the settings that shape the weights, with their references resolved."""
    record = _with_references(translated(record))
    if record["format_version"] == 3:
        return record
    if record["format_version"] == 1:
        record["training examples"] = record.pop("examples", None)
    # Objects that referred to a path or a budget had the word "free" in its place.
    vague = {key for key, node in record.items() if isinstance(node, Tagged) and "free" in _first_words(node)}
    return {key: node for key, node in record.items() if key not in (*vague, *_OBJECTS, "processes", "__set_seed")}


def is_unmarked_run(folder: Path) -> bool:
    """Earlier releases left no mark in a run's folder, so one that holds no checkpoint is known by its log."""
    log = folder / "log.txt"
    return log.is_file() and bool(re.search(rb"^\S+ \S+ taer_brain\.training\.\S+ INFO ", log.read_bytes(), re.M))


def complete_checkpoints(save: Path, model: nn.Module, opt_class: Callable[..., Any], keep_rate: bool) -> None:
    """Version 1 stored no epoch counter, and Muon and Adam apart. This adds the two files that we now look for."""
    for checkpoint in save.glob("CKPT+*"):
        files = sorted(checkpoint.glob("optimizer[01].ckpt"))
        if not files or (checkpoint / "optimizer.ckpt").exists():
            continue
        named = dict(model.named_parameters())
        hidden = [n for n, p in named.items() if p.dim() == 2 and not any(part in n for part in _WERE_NOT_FOR_MUON)]
        owned = [hidden, [name for name in named if name not in hidden]] if len(files) == 2 else [list(named)]
        olds = [torch.load(file, "cpu") for file in files]
        states = {named[names[i]]: s for names, old in zip(owned, olds, strict=True) for i, s in old["state"].items()}
        optimizer = opt_class([item for item in named.items() if item[1].requires_grad])
        for group in optimizer.param_groups:
            if keep_rate:  # otherwise the stored rate has the schedule applied, which each step now does anew
                group["lr"] = olds[0]["param_groups"][0]["lr"]
            for parameter in (parameter for parameter in group["params"] if parameter in states):
                state = states[parameter]
                if "momentum" in group:  # Muon now takes convolution kernels too, which go on from Adam's average
                    average = state.get("momentum_buffer", state.get("exp_avg"))
                    state = {"momentum_buffer": average, "step": torch.zeros(())}
                optimizer.state[parameter] = state
        write_text(checkpoint / "counter.ckpt", "0", overwrite=True)  # the Brain sets it from its progress
        with atomic(checkpoint / "optimizer.ckpt") as partial:
            torch.save(optimizer.state_dict(), partial)


def set_scores_aside(save: Path) -> None:
    """Validation now draws other mixtures. If they are harder, no checkpoint might ever beat an earlier score."""
    done = save / "earlier-scores.txt"
    if done.exists():
        return
    for checkpoint in save.glob("CKPT+*"):
        meta, progress = (
            tagged_yaml.parse((checkpoint / name).read_bytes()) for name in ("CKPT.yaml", "progress.ckpt")
        )
        meta = {f"earlier {key}" if key in ("loss", *METRICS) else key: value for key, value in meta.items()}
        progress |= {"best_loss": math.inf, "epochs_since_best": 0}
        write_text(checkpoint / "CKPT.yaml", tagged_yaml.dump(meta), overwrite=True)
        write_text(checkpoint / "progress.ckpt", tagged_yaml.dump(progress), overwrite=True)
    write_text(done, "Scores from an earlier release's validation mixtures no longer choose the best checkpoint.\n")


def _from_version_1(values: Values) -> Values:
    """Such a file did not load alone, and a budget in it replaced the epochs and the schedule."""
    named = values.pop("optimizers")
    if getattr(named, "tag", None) not in (f"{_OPTIMIZERS}muon", f"{_OPTIMIZERS}adam"):
        raise InputError("`optimizers` is no longer read; name one optimiser as `opt_class`, as our model files do")
    arguments = {"lr": Tagged("ref", "<lr>"), "muon": named.tag.endswith("muon"), **(named.value or {})}
    values["opt_class"] = Tagged(f"{_OPTIMIZERS}MuonAdam", arguments)
    if values.get("max_minutes") or values.get("max_steps"):
        values |= {"schedule": "decay", "number_of_epochs": UNLIMITED_EPOCHS}
    return values | {key: shipped()["taerband"][key] for key in _OBJECTS if key not in values}


def _with_references(values: Values) -> Values:
    """Where an object's argument was stored as the value of the key of its name, let it follow that key again."""
    for key in ("model", "loss", "opt_class"):
        node = values.get(key)
        if isinstance(node, Tagged) and isinstance(node.value, dict):
            same = [name for name, value in node.value.items() if name in values and values[name] == value]
            values[key] = Tagged(node.tag, node.value | {name: Tagged("ref", f"<{name}>") for name in same})
    return values


def _first_words(node: Tagged) -> set[str]:
    return {text.partition("/")[0] for text in tagged_yaml.nodes(node) if isinstance(text, str)}
