"""Print a model's parameters, MAC/s, receptive field and latency."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.cli.options import add_model, runtime_model, torch_model
from taer_brain.errors import InputError
from taer_brain.storage.facts import read_facts
from taer_brain.storage.sources import SHIPPED, locate


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="MODEL", help="the same as --model")
    add_model(parser, "a shipped name, model folder, Hub id, .onnx file, or a model file such as hparams/taer.yaml")
    parser.epilog = "With a model file, its keys are flags too, as in: taer info hparams/taer.yaml --channels 7"


def _of_model_file(source: str, options: Namespace) -> dict[str, str]:
    from taer_brain.models.cost import describe
    from taer_brain.training.config import load_settings, split_flags

    flags = split_flags(options.settings) | ({} if options.order is None else {"order": str(options.order)})
    return describe(load_settings("folders", source, flags).instantiate()["model"], options.order)


def _of_graph(options: Namespace) -> dict[str, str]:
    graph = runtime_model(options)
    return {
        "model": f"a graph of order {graph.order}, {graph.channels} channel(s), causal",
        "rates": f"{graph.rates[0]} Hz",
        "latency": f"{1000 * graph.latency:g} ms",
    }


def _facts(options: Namespace) -> dict[str, str]:
    source = options.model = options.source or options.model
    if source and Path(source).suffix in (".yaml", ".yml"):
        return _of_model_file(source, options)
    if options.settings:
        raise InputError(f"a trained model has its own settings; leave out {' '.join(options.settings)}")
    path = locate(source, revision=options.revision, token=options.token)
    if path.parent == SHIPPED:
        return read_facts(path, options.order)
    if path.is_file():
        return _of_graph(options)
    from taer_brain.models.cost import describe

    return describe(torch_model(str(path), options), options.order)


def run(options: Namespace) -> None:
    print("\n".join(f"{name:<17}{value}" for name, value in _facts(options).items()))
