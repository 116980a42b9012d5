"""A setting that could not be obeyed is refused before anything is built."""

from pathlib import Path

import torch

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.evaluation.metrics import ASR_METRICS
from taer_brain.experiment.resolving import Run
from taer_brain.experiment.settings import RunSettings, path_keys
from taer_brain.files import protect_inputs
from taer_brain.framing import RATE
from taer_brain.training.distributed import own_device

# SpeechBrain's run options that would have no effect here, and what to use.
_UNSUPPORTED = {
    "jit": "use --compile",
    "jit_module_keys": "use --compile",
    "auto_mix_prec": "use --precision fp16",
    "bfloat16_mix_prec": "use --precision bf16",
    "data_parallel_backend": "use torchrun",
    "data_parallel_count": "use torchrun",
    "distributed_launch": "use torchrun",
    "optimizer_step_limit": "use --max_steps",
    "nonfinite_patience": "a bad batch is skipped, and 50 in a row end the run",
    "log_config": "the log is in log.txt",
}
# Switches, and the flags that mean nothing without them.
_BELONG_TO = {
    "compile": (
        "compile_mode",
        "compile_module_keys",
        "compile_using_fullgraph",
        "compile_using_dynamic_shape_tracing",
    ),
    "debug": ("debug_batches", "debug_epochs", "debug_persistently"),
    "profile_training": ("profile_warmup", "profile_steps"),
}


def refuse_what_cannot_be_obeyed(run: Run) -> None:
    options = run.resolved | run.run_options
    for key, remedy in _UNSUPPORTED.items():
        if options.get(key):
            raise InputError(f"--{key} is not supported; {remedy}")
    for key, reason in _idle(run).items():
        if run.given.get(key) is not None:
            raise InputError(f"--{key} would do nothing: {reason}")
    device = own_device(options.get("device"))
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"the device {device!r} is not available; try --device cpu") from error
    if device == "cpu" and "fp16" in (options.get("precision"), options.get("eval_precision")):
        raise InputError("fp16 needs a GPU; on a CPU use --precision bf16")
    # A run writes into some of its folders under names that its data may have too.
    output = Path(options["output_folder"])
    inside = [path for path in inputs(run) if output.resolve() in path.resolve().parents]
    protect_inputs([output / name for name in ("model", "examples", "submission")], inside)


def inputs(run: Run) -> list[Path]:
    """The files and folders that the run reads."""
    keys = path_keys(RunSettings, run.corpus) - {"output_folder", "cache_folder", "code_folder"}
    return [Path(run.resolved[key]) for key in sorted(keys) if run.resolved[key]]


def _idle(run: Run) -> dict[str, str]:
    """The keys that the other settings leave without effect, each with the reason and the remedy."""
    options = run.resolved | run.run_options
    idle: dict[str, str] = {}
    for switch, keys in _BELONG_TO.items():
        if not options.get(switch):
            idle |= dict.fromkeys(keys, f"it belongs to --{switch}; pass that too")
    if options["schedule"] != "decay":
        idle["decay_share"] = "it belongs to --schedule decay; pass that too"
    if options["lr_annealing"] is not None:
        idle |= dict.fromkeys(("schedule", "decay_share"), "lr_annealing sets the rate; leave one out")
    if options.get("ckpt_interval_steps") and options["ckpt_interval_minutes"]:
        idle["ckpt_interval_minutes"] = "--ckpt_interval_steps takes its place; give one of them"
    if not set(ASR_METRICS) & set(options["metrics"]):
        idle |= dict.fromkeys(("asr_model", "wer_reference", "transcripts"), "no WER is scored; add wer to --metrics")
    if "sample_rate" in run.corpus.model_fields and options["sample_rate"] != RATE:
        of_loss = {"loss", *tagged_yaml.references(run.values.get("loss"))}
        idle |= dict.fromkeys(of_loss, "above 16 kHz only the top band trains, with a loss of its own; leave it out")
    return idle
