"""The parser, and the way from errors and warnings to the terminal."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from taer_brain import __version__
from taer_brain.cli.stopping import interruptible
from taer_brain.errors import AudioWarning, exit_on_error

COMMANDS = {
    "enhance": "clean files or folders",
    "stream": "clean raw samples from stdin to stdout",
    "transcribe": "clean files, then recognise their words",
    "trial": "find out whether cleaning helps a recogniser on your audio",
    "train": "train or fine-tune on your own folders",
    "simulate": "make an Ambisonic corpus from speech and noise",
    "evaluate": "score a folder of estimates",
    "compare": "make a table of runs or result files, with paired t-tests",
    "plot": "draw spectrograms, Taylor terms, errors and training curves",
    "info": "print a model's size, cost and latency",
    "export": "write a model as an ONNX graph, or for the C library",
    "publish": "upload a model to the Hugging Face Hub",
}


def main(arguments: Sequence[str] | None = None) -> None:
    with exit_on_error(), interruptible():
        _run(list(sys.argv[1:] if arguments is None else arguments))


def _run(arguments: list[str]) -> None:
    if arguments[:1] in (["enhance"], ["stream"]):
        # Idle BLAS threads spin. They start when NumPy loads, which is after this.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
    parser = argparse.ArgumentParser("taer", description="Speech enhancement with TaEr.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"taer-brain {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = import_module(f"taer_brain.cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
    # Any setting of a model file is a flag of `train` and `info`, which check those themselves.
    options, rest = parser.parse_known_args(arguments)
    if rest and arguments[0] not in ("train", "info"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}; see taer {arguments[0]} --help")
    options.settings = rest
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names and transcripts may lie outside the locale
    with warnings.catch_warnings():
        warnings.simplefilter("always", AudioWarning)
        warnings.showwarning = _show_warning
        module.run(options)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    from tqdm import tqdm

    tqdm.write(f"warning: {message}", sys.stderr)
