"""The settings of a run beyond the Brain's and the corpus's."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field
from speechbrain.utils.run_opts import RunOptions

from taer_brain.evaluation.metrics import METRICS, checked_metric
from taer_brain.fields import Amount, Count, Location, Positive, Settings, must_be, setting
from taer_brain.training.settings import BrainSettings, Running, Whole, Words

Metrics = Annotated[
    Words,
    AfterValidator(lambda names: [*map(checked_metric, names)]),
    must_be(f"a list of some of {', '.join(METRICS)}, or file.py:function"),
]
Precision = Literal["fp32", "fp16", "bf16"]


class Feeding(Settings):
    """These shape the weights, so they cannot change when a run resumes."""

    batch_size: Count = setting(8, "per process")
    segment_seconds: Positive | None = setting(None, "the longest training example of a corpus")
    max_data_hours: Positive | None = setting(None, "train on a fixed subset of so many hours")
    brain_class: Any = setting(None, "a subclass of TaErBrain, as !name:module.Class")


class Starting(Settings):
    """These may change."""

    init: str | None = setting(None, "weights to start from: a shipped name, a folder, a checkpoint or a Hub id")
    init_sha256: str | None = setting(None, "the checksum of those weights; a run fills it in")
    heard: Words = setting([], "public splits in the training data, such as dev-clean; those of --init are added")
    trust: bool = setting(False, "let stored models and runs, and a SpeechBrain recogniser, run the code they name")
    number_of_epochs: Count = setting(60, "a flag for minutes or steps lifts this limit, unless it is a flag too")
    cache_folder: Location = setting(None, "file indexes, decoded audio and rooms; <output_folder>/cache by default")
    num_workers: Whole | None = setting(None, "processes that load audio; none on a CPU, and up to 8 for each GPU")


class Testing(Settings):
    """These may change too."""

    pretrained: str | None = setting(None, "a model or a checkpoint to score, with --test_only")
    metrics: Metrics = setting(["wb_pesq", "stoi", "si_snr"], "of the test")
    asr_model: str | None = setting("facebook/wav2vec2-base-960h", "a transformers or SpeechBrain model, or none")
    wer_reference: Literal["recogniser", "transcripts"] = setting("transcripts", "what WER is measured against")
    transcripts: Location = setting(None, "a table or folder of true transcripts, in place of the corpus's own")
    test_order: Whole | None = setting(None, "cut the series at this order")
    wiener: bool = setting(False, "also score a multichannel Wiener filter fitted to the model's output")
    submission: bool = setting(False, "write submission/<id>.npy, as the L3DAS22 challenge takes it")
    examples: Whole = setting(5, "test files to keep as audio")


class RunSettings(Testing, Starting, Feeding, BrainSettings):
    """What `--settings` lists."""


def _elsewhere() -> Any:
    """A field of its own for each key, since pydantic 2.9 writes a key's limits into it."""
    return Field(None, validate_default=False)


class Limits(Settings):
    """The types of keys whose defaults stand in a model file or in SpeechBrain's run options."""

    channels: Count = _elsewhere()
    lr: Positive = _elsewhere()
    snr_weight: Amount = _elsewhere()
    perceptual_weight: Amount = _elsewhere()
    envelope_weight: Amount = _elsewhere()
    max_grad_norm: Positive = _elsewhere()
    grad_accumulation_factor: Count = _elsewhere()
    ckpt_interval_steps: Whole = _elsewhere()
    device: str | None = None
    precision: Precision = _elsewhere()
    eval_precision: Precision = _elsewhere()
    distributed_backend: Literal["nccl", "gloo", "mpi"] = _elsewhere()
    compile_module_keys: Words | None = None


RUN_OPTIONS = {k: v for k, v in RunOptions().as_dict().items() if k not in ("param_file", "overridden_args")}
SHAPING_OPTIONS = ("precision", "grad_accumulation_factor", "max_grad_norm", "remove_vector_weight_decay", "debug")


def path_keys(*classes: type[Settings]) -> set[str]:
    return {key for one in classes for key, field in one.model_fields.items() if field.annotation == Path | None}


def free_keys(corpus: type[Settings]) -> set[str]:
    """What may change when a run resumes. Folders may move, since the audio in them is compared."""
    options = RUN_OPTIONS.keys() - set(SHAPING_OPTIONS)
    of_run = {*Running.model_fields, *Starting.model_fields, *Testing.model_fields}
    return {*of_run, *options, *path_keys(corpus), "encoding"}
