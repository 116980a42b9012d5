"""Settings of the whole process for a run: speed on CPUs, the log, and other processes."""

import ctypes
import logging
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import speechbrain as sb
import torch
from speechbrain.utils.run_opts import RunOptions

from taer_brain.errors import InputError
from taer_brain.training.distributed import own_device

# SpeechBrain's run options that would have no effect here, and what to use.
_UNSUPPORTED = {
    "jit": "use --compile",
    "jit_module_keys": "use --compile",
    "data_parallel_backend": "use torchrun",
    "data_parallel_count": "use torchrun",
    "optimizer_step_limit": "use --max_steps",
    "nonfinite_patience": "a bad batch is skipped, and 50 in a row end the run",
    "log_config": "the log is in log.txt",
}
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def tune_cpu() -> None:
    """Keep freed memory for the next step, where glibc would return it to the system and fault it in again."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def check_options(hparams: dict[str, Any], flags: dict[str, Any]) -> None:
    options = hparams | flags
    device = own_device(options.get("device"))
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"the device {device!r} is not available; try --device cpu") from error
    if device == "cpu" and "fp16" in (options.get("precision"), options.get("eval_precision")):
        raise InputError("fp16 needs a GPU; on a CPU use --precision bf16")
    for key, remedy in _UNSUPPORTED.items():
        if options.get(key):
            raise InputError(f"--{key} is not supported; {remedy}")
    if options.get("ckpt_interval_steps") and flags.get("ckpt_interval_minutes"):
        raise InputError("--ckpt_interval_steps and --ckpt_interval_minutes exclude each other; give one")


@contextmanager
def process_group(options: dict[str, Any]) -> Iterator[None]:
    """Join the other processes that torchrun started, if any."""
    if "RANK" not in os.environ or "LOCAL_RANK" not in os.environ:
        yield
        return
    if options.get("device") == "cpu" or not torch.cuda.is_available():
        options.setdefault("distributed_backend", "gloo")
    sb.utils.distributed.ddp_init_group(RunOptions.from_dictionary(options))
    try:
        yield
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def run_log(folder: Path, main: bool) -> Iterator[None]:
    """Send our log and SpeechBrain's to `log.txt`, and their gist to the terminal."""
    terminal = logging.StreamHandler()
    terminal.addFilter(lambda record: record.levelno >= logging.WARNING or record.name.startswith("taer_brain"))
    handlers: list[logging.Handler] = []
    if main:
        folder.mkdir(parents=True, exist_ok=True)
        handlers = [terminal, logging.FileHandler(folder / "log.txt", encoding="utf-8", errors="backslashreplace")]
        handlers[1].setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in ("taer_brain", "speechbrain")]
    before = [(logger.level, logger.handlers) for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.handlers = handlers or [logging.NullHandler()]
    try:
        yield
    finally:
        for logger, (level, old) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.handlers = old
        for handler in handlers:
            handler.close()
