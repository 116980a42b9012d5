"""A model's name, folder, Hub id or exported file to something that runs."""

import os
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.engines.native import Native, core
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, TaErError, check_order, full_package
from taer_brain.framing import FULL_BAND_RATES, RATE
from taer_brain.storage.sources import CORE_FILE, DEFAULT_MODEL, SHIPPED, ModelSource, graph_file, is_dry, locate

if TYPE_CHECKING:
    from taer_brain.models import TaylorNet

PROMPT_SECONDS, LATE_SECONDS = 0.02, 0.04


def load_model(
    source: ModelSource = None,
    *,
    order: int | None = None,
    latency: float | None = None,
    revision: str | None = None,
    token: str | None = None,
    trust: bool = False,
    threads: int = 1,
) -> Model:
    """Load a shipped name (the default), a model folder, a Hub id or an `.onnx` or `.taer` file.

    `order` cuts the Taylor series. A `latency` of 0.04 s adds the order that looks ahead, and 0.02 goes without.
    `trust` lets a folder's YAML run code. `threads` are ONNX Runtime's.
    A folder is converted on each load, which takes torch and some seconds; `taer export` does that once.
    """
    if (order is not None and type(order) is not int) or type(threads) is not int or threads < 1:
        raise InputError(f"order and threads must be whole numbers, threads above zero, not {order!r} and {threads!r}")
    path = locate(source, revision=revision, token=token)
    if path.is_dir() and path.parent != SHIPPED:
        in_torch = _torch_model(path, trust)
        model = engine_for(in_torch, order_for(in_torch, order, latency), threads)
        model.name = os.fspath(source or path)
        return model
    if latency is not None:
        usual = _ready_made(path, None, threads)
        if (order := order_for(usual, order, latency)) in (None, usual.order):
            return usual
    return _ready_made(path, order, threads)


def _ready_made(path: Path, order: int | None, threads: int) -> Model:
    if path.parent == SHIPPED:
        return _shipped(path.name, order, threads, core() is not None)
    if path.suffix == ".taer":
        return Native(path.read_bytes(), order, str(path))
    from taer_brain.engines.graph import Graph  # ONNX Runtime is slow to import, and the core does without

    return Graph(path, threads, order)


def as_model(model: Model | ModelSource, order: int | None, latency: float | None = None) -> Model:
    if not isinstance(model, Model):
        return load_model(model, order=order, latency=latency)
    chosen = order_for(model, order, latency)
    if chosen not in (None, model.order) and (order is not None or latency != model.latency):
        raise InputError(f"this model was loaded at order {model.order}; pass the order or latency to load_model")
    return model


def order_for(model: "Model | TaylorNet", order: int | None, latency: float | None) -> int | None:
    """The order that gives this `latency`."""
    if latency is None:
        return order
    if latency not in (PROMPT_SECONDS, LATE_SECONDS):
        raise InputError(f"the latency must be {PROMPT_SECONDS} or {LATE_SECONDS} seconds, not {latency!r}")
    if not model.causal:
        raise InputError(f"only a model that streams has a latency; choose one, such as {DEFAULT_MODEL}")
    late = model.late_order
    if latency == LATE_SECONDS and late is None:
        raise InputError(
            f"this model has no order that looks ahead; leave out the latency, or choose {DEFAULT_MODEL}. "
            "A graph has that order if it was exported with --latency 40"
        )
    if order is not None and (order == late) != (latency == LATE_SECONDS):
        raise InputError(f"order {order} has another latency; leave out either the order or the latency")
    if order is not None or late is None:
        return order
    return late if latency == LATE_SECONDS else late - 1


def _torch_model(folder: Path, trust: bool) -> "TaylorNet":
    try:
        with full_package():
            from taer_brain.storage.folder import load
    except TaErError as error:
        raise type(error)(f"the model {folder.name} runs through torch: {error}") from None
    return load(folder, trust=trust).model


def engine_for(model: "TaylorNet", order: int | None, threads: int = 1) -> Model:
    """The fastest way to run a torch model. Tracing one that looks ahead would take longer than most files do."""
    from taer_brain.engines.eager import Eager
    from taer_brain.engines.graph import Graph, Graphs
    from taer_brain.export.graphs import graph_bytes
    from taer_brain.export.native import fits_core, to_native

    if core() is not None and fits_core(model):
        return Native(to_native(model), order)
    if not model.causal:
        return Eager(model, order)
    export = partial(graph_bytes, model, order)
    return Graphs(export, model.rates, threads) if len(model.rates) > 1 else Graph(export(RATE), threads)


def _graphs(folder: Path, rates: tuple[int, ...], order: int | None, threads: int) -> Model:
    from taer_brain.engines.graph import Graphs

    late_order = None
    if (folder / graph_file(RATE, late=True)).is_file():
        late = Graphs(lambda rate: folder / graph_file(rate, late=True), rates, threads)
        check_order(order, late_order := late.order)
        if order == late_order or (order is None and late.nearest):
            return late
    model = Graphs(lambda rate: folder / graph_file(rate), rates, threads, order)
    model.late_order = late_order
    return model


@lru_cache(maxsize=12)
def _shipped(name: str, order: int | None, threads: int, native: bool) -> Model:
    """In the C core, as graphs or in torch, by the files that its folder has."""
    folder = SHIPPED / name
    model: Model
    if native and (folder / CORE_FILE).is_file():
        model = Native((folder / CORE_FILE).read_bytes(), order, name)
    elif rates := tuple(rate for rate in FULL_BAND_RATES if (folder / graph_file(rate)).is_file()):
        model = _graphs(folder, rates, order, threads)
    else:
        in_torch = _torch_model(folder, False)
        from taer_brain.engines.eager import Eager

        model = Eager(in_torch, order)
    model.name, model.is_dry = name, is_dry(folder)
    # All streams that arrive in a process by pickle then share one copy.
    model.reload = _shipped, (name, order, threads, native)
    return model
