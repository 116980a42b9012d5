"""Print a model's parameters, MAC/s, receptive field and latency, and what runs it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.cli.options import add_model, runtime_model, torch_model
from taer_brain.engines.native import core
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.runtime.loading import engine_for, order_for
from taer_brain.storage.facts import read_facts
from taer_brain.storage.sources import CORE_FILE, SHIPPED, graph_file, locate

if TYPE_CHECKING:
    from taer_brain.models import TaylorNet


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="MODEL", help="the same as --model")
    add_model(parser, "a shipped name, model folder, Hub id, exported file, or a model file such as hparams/taer.yaml")
    parser.epilog = "With a model file, its keys are flags too, as in: taer info hparams/taer.yaml --channels 7"


def _of_model_file(source: str, options: Namespace) -> dict[str, str]:
    from taer_brain.experiment.flags import split_flags
    from taer_brain.experiment.resolving import load_settings
    from taer_brain.models.cost import describe

    flags = split_flags(options.settings) | ({} if options.order is None else {"order": str(options.order)})
    model = load_settings("folders", source, flags).instantiate()["model"]
    return describe(model, order_for(model, options.order, options.latency))


def _of_exported(model: Model) -> dict[str, str]:
    return {
        "model": f"order {model.order}, {model.channels} channel(s), {'causal' if model.causal else 'non-causal'}",
        "rates": f"{', '.join(map(str, model.rates))} Hz",
        "latency": f"{1000 * model.latency:g} ms" if model.causal else "none: it looks ahead",
        "runs on": model.engine,
    }


def _of_shipped(path: Path, options: Namespace) -> dict[str, str]:
    if options.latency is None and not any((path / name).is_file() for name in (CORE_FILE, graph_file(RATE))):
        return read_facts(path, options.order) | {"runs on": "torch"}
    model = runtime_model(path, options)
    facts = read_facts(path, model.order)
    lacks_core = core() is None and facts["model"].startswith("TaErBand") and model.channels == 1
    return facts | {"runs on": model.engine + lacks_core * "; install with a C compiler at hand for the faster C core"}


def _engine_of_folder(model: "TaylorNet", order: int | None) -> str:
    """`engine_for`'s choice, without the wait for a graph."""
    from taer_brain.export.native import fits_core

    if core() is not None and fits_core(model):
        return engine_for(model, order).engine
    return "ONNX Runtime" if model.causal else "torch"


def _facts(options: Namespace) -> dict[str, str]:
    source = options.model = options.source or options.model
    if source and Path(source).suffix in (".yaml", ".yml"):
        return _of_model_file(source, options)
    if options.settings:
        raise InputError(f"a trained model has its own settings; leave out {' '.join(options.settings)}")
    path = locate(source, revision=options.revision, token=options.token)
    if path.parent == SHIPPED:
        return _of_shipped(path, options)
    if path.is_file():
        return _of_exported(runtime_model(path, options))
    from taer_brain.models.cost import describe

    model = torch_model(str(path), options)
    order = order_for(model, options.order, options.latency)
    return describe(model, order) | {"runs on": _engine_of_folder(model, order)}


def run(options: Namespace) -> None:
    print("\n".join(f"{name:<17}{value}" for name, value in _facts(options).items()))
