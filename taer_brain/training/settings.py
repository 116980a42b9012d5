"""The settings that the Brain reads from its hparams: their types, and the defaults for a file that leaves one out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from taer_brain.evaluation.metrics import SIGNAL_METRICS
from taer_brain.fields import Amount, Count, Location, Positive, Settings, Share, must_be, setting


def _split(value: Any) -> Any:
    return [word.strip(" '\"") for word in value.strip("[]").split(",") if word] if isinstance(value, str) else value


def some_of(*choices: str) -> Any:
    words = f"a list of some of {', '.join(choices)}"
    return Annotated[list[Literal[choices]], BeforeValidator(_split), must_be(words)]  # type: ignore[valid-type]


Whole = Annotated[int, Field(ge=0), must_be("a whole number, zero or more")]
Words = Annotated[list[str], BeforeValidator(_split), must_be("a list of names")]
SignalMetrics: Any = some_of(*SIGNAL_METRICS)
Criterion: Any = Literal["loss", *SIGNAL_METRICS]


class Learning(Settings):
    """These shape the weights, so they cannot change when a run resumes."""

    seed: Whole = setting(0, "of the weights, the batches and the mixtures")
    cut_share: Share = setting(0, "the share of examples trained with the series cut at a lower order")
    schedule: Literal["decay", "plateau", "constant"] = setting("constant", "of the rate: decay, plateau or constant")
    decay_share: Share = setting(0.5, "the last part of the run, over which a decaying rate falls to zero")
    lr_annealing: Any = setting(None, "a scheduler of torch or SpeechBrain, in place of the schedule")
    augmenter: Any = setting(None, "a SpeechBrain augmenter for the input")
    pair_augmenter: Any = setting(None, "one for input and target alike, such as SpeedPerturb")
    best_metric: Criterion = setting("loss", "chooses the best checkpoint")
    train_only: Words | None = setting(None, "parts of the model, such as post_filter; the rest is frozen")


class Running(Settings):
    """These may change."""

    output_folder: Location = setting(None, "repeating a command resumes the run in it")
    code_folder: Location = setting(None, "where the model file's own modules lie; beside it by default")
    max_minutes: Positive | None = setting(None, "of training steps, over all resumptions")
    max_steps: Count | None = setting(None, "of the optimiser")
    valid_metrics: SignalMetrics = setting([], "scored at each validation")
    valid_interval_steps: Count | None = setting(None, "validate so often, as well as after each epoch")
    keep_checkpoints: Count = setting(1, "so many of the best, and as many of the newest")
    average_checkpoints: Count = setting(1, "the model is the mean of so many best checkpoints")
    ckpt_interval_minutes: Amount = setting(5, "between checkpoints within an epoch")
    cuda_graph: bool = setting(False, "with --calls on one GPU: record a step once, and replay it")
    tensorboard: bool = setting(False, "also log to <output_folder>/tensorboard")
    jobs: Count | None = setting(None, "scoring processes; one per core, up to 8")


class BrainSettings(Running, Learning):
    """All that `TaErBrain` reads, besides the objects that every SpeechBrain file has."""


def completed(hparams: Mapping[str, Any]) -> dict[str, Any]:
    """The hparams, checked and with the defaults that they lack. Paths stay as they were given."""
    settings = BrainSettings(**{key: hparams[key] for key in BrainSettings.model_fields if key in hparams})
    return {**hparams, **{key: value for key, value in settings if not isinstance(value, Path)}}
