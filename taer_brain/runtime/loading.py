"""A model's name, folder, Hub id or graph to something that runs."""

from functools import lru_cache
from pathlib import Path

from taer_brain.engines.graph import Graph
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, ModelError
from taer_brain.storage.sources import SHIPPED, ModelSource, locate


def load_model(
    source: ModelSource = None,
    *,
    order: int | None = None,
    revision: str | None = None,
    token: str | None = None,
    trust: bool = False,
    threads: int = 1,
) -> Model:
    """Load a shipped name (the default), a model folder, a Hub id or an `.onnx` file.

    `order` cuts the Taylor series. `trust` lets a folder's YAML run code. A causal folder is turned into a
    graph on each load, which takes torch and some seconds; `taer export` does that once.
    """
    if (order is not None and type(order) is not int) or type(threads) is not int or threads < 1:
        raise InputError(f"order and threads must be whole numbers, threads above zero, not {order!r} and {threads!r}")
    path = locate(source, revision=revision, token=token)
    if path.parent == SHIPPED:
        return _shipped(path, order, threads)
    if path.is_file():
        graph = Graph(path, threads)
        if order not in (None, graph.order):
            raise ModelError(f"{path} is fixed at order {graph.order}; export another with `taer export --order`")
        return graph
    from taer_brain.engines.eager import Eager
    from taer_brain.export.graphs import to_onnx
    from taer_brain.storage import folder

    model = folder.load(path, trust=trust).model
    _check_order(order, model.order)
    return Graph(to_onnx(model, order).SerializeToString(), threads) if model.causal else Eager(model, order)


def as_model(model: Model | ModelSource, order: int | None) -> Model:
    if not isinstance(model, Model):
        return load_model(model, order=order)
    if order not in (None, model.order):
        raise InputError(f"this model was loaded at order {model.order}; pass the order to load_model")
    return model


@lru_cache(maxsize=8)
def _shipped(folder: Path, order: int | None, threads: int) -> Graph:
    graphs = sorted(folder.glob("order?.onnx"))
    _check_order(order, len(graphs) - 1)
    return Graph(graphs[-1 if order is None else order], threads)


def _check_order(order: int | None, highest: int) -> None:
    if order is not None and not 0 <= order <= highest:
        raise InputError(f"this model has the orders 0 to {highest}, not {order}")
