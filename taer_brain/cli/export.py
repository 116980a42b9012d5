"""Write a causal model as one ONNX graph, waveform to waveform. Fails if the graph disagrees with torch."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.cli.options import add_model, count, require_extension, torch_model
from taer_brain.errors import InputError
from taer_brain.files import atomic, protect_inputs
from taer_brain.framing import RATE
from taer_brain.storage.sources import SETTINGS_FILE, WEIGHTS_FILE, locate


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="MODEL", help="the same as --model")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FILE.onnx")
    parser.add_argument("--rate", type=count, default=RATE, help="a full-band model takes up to 48000 (%(default)s)")
    add_model(parser, "a shipped name, model folder or Hub id")


def run(options: Namespace) -> None:
    require_extension(options.output, ".onnx")
    if options.source and options.model:
        raise InputError("two models are named; give one")
    folder = locate(options.source or options.model, revision=options.revision, token=options.token)
    protect_inputs([options.output], [folder / SETTINGS_FILE, folder / WEIGHTS_FILE])
    model = torch_model(str(folder), options)
    from taer_brain.export.graphs import to_onnx

    graph = to_onnx(model, options.order, options.rate)
    with atomic(options.output, overwrite=True) as partial:
        partial.write_bytes(graph.SerializeToString())
    print(f"Wrote {options.output} ({options.output.stat().st_size / 1e6:.1f} MB); it agrees with torch")
