"""Arguments that several commands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.errors import InputError
from taer_brain.storage.sources import DRY_MODEL, FOCUS_MODEL, ModelSource, locate, or_default, shipped_names

if TYPE_CHECKING:
    from taer_brain.engines.stages import Model
    from taer_brain.models import TaylorNet


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number above zero, not {text!r}")
    return int(text)


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"give a number, not {text!r}")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_encoding(parser: ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of text files, such as cp1252 (default: UTF-8, or a byte-order mark's)")


def add_data_folder(parser: ArgumentParser) -> None:
    meaning = "where a list's relative paths and {data_root} start (default: its own folder)"
    parser.add_argument("--data-folder", "--data_folder", type=Path, metavar="DIR", help=meaning)


def add_access(parser: ArgumentParser) -> None:
    parser.add_argument("--revision", help="a branch, tag or commit of a Hub model")
    parser.add_argument("--token", help="for a private Hub model (default: your login, or HF_TOKEN)")
    parser.add_argument("--trust", action="store_true", help="let a model's YAML run the code that it names")


def seconds_of_latency(text: str) -> float:
    if text.removesuffix("ms").strip() not in ("20", "40"):
        raise ArgumentTypeError(f"give 20 or 40, in milliseconds, not {text!r}")
    return int(text[:2]) / 1000


def add_model(parser: ArgumentParser, kinds: str = "a shipped name, model folder, Hub id, .onnx or .taer file") -> None:
    parser.add_argument("--model", help=f"{kinds} (shipped: {', '.join(shipped_names())})")
    parser.add_argument("--order", type=int, metavar="Q", help="cut the series at this order, for speed")
    parser.add_argument(
        "--latency", type=seconds_of_latency, metavar="MS", help="of a live model: 20, or 40, which cleans better"
    )
    add_access(parser)


def add_dereverb(parser: ArgumentParser) -> None:
    parser.add_argument("--dereverb", action="store_true", help=f"also take out the room's echo, with {DRY_MODEL}")


def add_focus(parser: ArgumentParser) -> None:
    parser.add_argument("--focus", action="store_true", help=f"keep only the nearest voice, with {FOCUS_MODEL}")


def runtime_model(source: ModelSource, options: Namespace) -> "Model":
    from taer_brain.runtime import load_model

    access = {name: getattr(options, name) for name in ("revision", "token", "trust")}
    return load_model(source, order=options.order, latency=options.latency, **access)


def recording_model(options: Namespace) -> "Model":
    """The one that was named, or else the best for whole recordings."""
    return runtime_model(or_default(options.model, options.channels, options.dereverb, options.focus), options)


def torch_model(source: ModelSource, options: Namespace) -> "TaylorNet":
    folder = locate(source, revision=options.revision, token=options.token)
    from taer_brain.storage import folder as storage

    return storage.load(folder, trust=options.trust).model


def require_extension(path: Path, *extensions: str) -> None:
    """Besides catching slips, this keeps a report from replacing a recording."""
    if path.suffix.lower() not in extensions or path.is_dir():
        raise InputError(f"{path} cannot be the output; name a file that ends in {' or '.join(extensions)}")
