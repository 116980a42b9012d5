"""A model's name, folder, Hub id or exported file to something that runs."""

import os
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.engines.native import Native, core
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, TaErError, full_package
from taer_brain.framing import FULL_BAND_RATES, RATE
from taer_brain.storage.sources import CORE_FILE, DRY_FORMS, SHIPPED, ModelSource, graph_file, locate

if TYPE_CHECKING:
    from taer_brain.models import TaylorNet


def load_model(
    source: ModelSource = None,
    *,
    order: int | None = None,
    revision: str | None = None,
    token: str | None = None,
    trust: bool = False,
    threads: int = 1,
) -> Model:
    """Load a shipped name (the default), a model folder, a Hub id or an `.onnx` or `.taer` file.

    `order` cuts the Taylor series. `trust` lets a folder's YAML run code. `threads` are ONNX Runtime's.
    A folder is converted on each load, which takes torch and some seconds; `taer export` does that once.
    """
    if (order is not None and type(order) is not int) or type(threads) is not int or threads < 1:
        raise InputError(f"order and threads must be whole numbers, threads above zero, not {order!r} and {threads!r}")
    path = locate(source, revision=revision, token=token)
    if path.parent == SHIPPED:
        return _shipped(path.name, order, threads, core() is not None)
    if path.is_dir():
        model = engine_for(_torch_model(path, trust), order, threads)
        model.name = os.fspath(source or path)
        return model
    if path.suffix == ".taer":
        return Native(path.read_bytes(), order, str(path))
    from taer_brain.engines.graph import Graph  # ONNX Runtime is slow to import, and the core does without

    return Graph(path, threads, order)


def as_model(model: Model | ModelSource, order: int | None) -> Model:
    if not isinstance(model, Model):
        return load_model(model, order=order)
    if order not in (None, model.order):
        raise InputError(f"this model was loaded at order {model.order}; pass the order to load_model")
    return model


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
        return Native(to_native(model, order))
    if not model.causal:
        return Eager(model, order)
    export = partial(graph_bytes, model, order)
    return Graphs(export, model.rates, threads) if len(model.rates) > 1 else Graph(export(RATE), threads)


@lru_cache(maxsize=8)
def _shipped(name: str, order: int | None, threads: int, native: bool) -> Model:
    """In the C core, as graphs or in torch, by the files that its folder has."""
    folder = SHIPPED / name
    model: Model
    if native and (folder / CORE_FILE).is_file():
        model = Native((folder / CORE_FILE).read_bytes(), order, name)
    elif rates := tuple(rate for rate in FULL_BAND_RATES if (folder / graph_file(rate)).is_file()):
        from taer_brain.engines.graph import Graphs

        model = Graphs(lambda rate: folder / graph_file(rate), rates, threads, order)
    else:
        in_torch = _torch_model(folder, False)
        from taer_brain.engines.eager import Eager

        model = Eager(in_torch, order)
    model.name, model.is_dry = name, name in DRY_FORMS.values()
    # All streams that arrive in a process by pickle then share one copy.
    model.reload = _shipped, (name, order, threads, native)
    return model
