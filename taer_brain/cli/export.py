"""Write a model as one ONNX graph, or as weights for the C library. Fails if the result disagrees with torch."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.cli.options import add_model, count, require_extension, torch_model
from taer_brain.errors import InputError
from taer_brain.files import atomic, check_output
from taer_brain.framing import RATE
from taer_brain.runtime.loading import order_for
from taer_brain.storage.sources import EXPORTED, SETTINGS_FILE, WEIGHTS_FILE, locate

if TYPE_CHECKING:
    from taer_brain.models import TaylorNet

AGREES = "it agrees with torch"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="MODEL", help="the same as --model")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FILE", help="ends in .onnx or .taer")
    parser.add_argument("--rate", type=count, help=f"of a graph; a full-band model takes up to 48000 ({RATE})")
    add_model(parser, "a shipped name, model folder or Hub id")


def _as_graph(model: "TaylorNet", options: Namespace) -> tuple[bytes, str]:
    from taer_brain.export.graphs import graph_bytes

    return graph_bytes(model, options.order, options.rate or RATE), AGREES


def _as_weights(model: "TaylorNet", options: Namespace) -> tuple[bytes, str]:
    from taer_brain.engines.native import Native, core
    from taer_brain.export.native import to_native
    from taer_brain.export.tracing import verify

    weights = to_native(model, options.order)
    if core() is None:
        return weights, "it was not compared with torch, since this install lacks the C core"
    verify(Native(weights, Native(weights).late_order), model, model.rates[-1])
    return weights, AGREES


def run(options: Namespace) -> None:
    require_extension(options.output, *EXPORTED)
    is_graph = options.output.suffix.lower() == ".onnx"
    if options.rate and not is_graph:
        raise InputError("a .taer file serves all of a model's rates; leave out --rate")
    if options.source and options.model:
        raise InputError("two models are named; give one")
    folder = locate(options.source or options.model, revision=options.revision, token=options.token)
    sources = [folder / SETTINGS_FILE, folder / WEIGHTS_FILE]
    check_output(options.output, overwrite=True, sources=sources)
    model = torch_model(str(folder), options)
    options.order = order_for(model, options.order, options.latency)
    content, verdict = (_as_graph if is_graph else _as_weights)(model, options)
    with atomic(options.output, overwrite=True, sources=sources) as partial:
        partial.write_bytes(content)
    print(f"Wrote {options.output} ({len(content) / 1e6:.1f} MB); {verdict}")
