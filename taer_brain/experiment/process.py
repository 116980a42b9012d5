"""Settings of the whole process for a run: speed on CPUs, the log, and other processes."""

import ctypes
import logging
import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import torch
from loky import cpu_count
from speechbrain.utils.distributed import ddp_init_group, if_main_process, is_distributed_initialized
from speechbrain.utils.run_opts import RunOptions

MOST_WORKERS = 8
HEAP_BYTES = 4 * 2**30  # of addresses; memory is taken only as it is used
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _MADV_HUGEPAGE = -1, -4, 14


@cache
def tune_cpu() -> None:
    """Keep freed memory for the next step, where glibc would return it and fault it in again, and use huge pages."""
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_MAX, 0)
    libc.mallopt(_M_TRIM_THRESHOLD, -1)
    libc.valloc.restype = ctypes.c_void_p
    heap = ctypes.c_void_p(libc.valloc(ctypes.c_size_t(HEAP_BYTES)))  # if this fails, the next two calls do nothing
    libc.madvise(heap, ctypes.c_size_t(HEAP_BYTES if heap else 0), _MADV_HUGEPAGE)
    libc.free(heap)


def default_workers(device: str) -> int:
    """A CPU's cores are busy with the model. A GPU would wait for its batches, so its spare cores prepare them."""
    if device == "cpu":
        return 0
    own_cores = cpu_count() // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    return max(1, min(own_cores - 1, MOST_WORKERS))


@contextmanager
def process_group(device: str, backend: str | None) -> Iterator[None]:
    """Join the other processes that torchrun started, if any."""
    backend = backend or ("nccl" if device.startswith("cuda") else "gloo")
    ddp_init_group(RunOptions.from_dictionary({"distributed_backend": backend}))
    try:
        yield
    finally:
        if is_distributed_initialized():
            torch.distributed.destroy_process_group()
            # Gloo's thread needs the GIL to drop its last tensors, and aborts the process if Python is exiting by then.
            time.sleep(0.2)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        raise  # a full disk ends the run with one message, where logging would print a traceback for each line


@contextmanager
def run_log(folder: Path) -> Iterator[None]:
    """Send our log and SpeechBrain's to `log.txt`, and their gist to the terminal."""
    handlers: list[Any] = [logging.NullHandler()]
    if if_main_process():
        terminal = logging.StreamHandler()
        terminal.addFilter(lambda record: record.levelno >= logging.WARNING or record.name.startswith("taer_brain"))
        file = _LogFile(folder / "log.txt", encoding="utf-8", errors="backslashreplace")
        file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
        handlers = [terminal, file]
    loggers = [logging.getLogger(name) for name in ("taer_brain", "speechbrain")]
    before = [(logger.level, logger.handlers) for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.handlers = handlers
    try:
        yield
    finally:
        for logger, (level, old) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.handlers = old
        for handler in handlers:
            handler.close()
