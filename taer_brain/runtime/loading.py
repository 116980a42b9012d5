"""A model's name, folder, Hub id or graph to something that runs."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from taer_brain.engines.batched import BatchedModel
from taer_brain.engines.graph import Graph
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, ModelError, check_order, full_package
from taer_brain.framing import RATE
from taer_brain.storage.sources import DEFAULT_MODEL, SHIPPED, ModelSource, batched_graph, locate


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

    `order` cuts the Taylor series. `trust` lets a folder's YAML run code. A folder is turned into
    graphs on each load, which takes torch and some seconds; `taer export` does that once.
    """
    if (order is not None and type(order) is not int) or type(threads) is not int or threads < 1:
        raise InputError(f"order and threads must be whole numbers, threads above zero, not {order!r} and {threads!r}")
    path = locate(source, revision=revision, token=token)
    if path.parent == SHIPPED:
        highest = len(list(path.glob(batched_graph("?", RATE)))) - 1
        check_order(order, highest)
        return _shipped(path.name, highest if order is None else order, threads)
    if path.is_file():
        graph = Graph(path, threads)
        if order not in (None, graph.order):
            raise ModelError(f"{path} is fixed at order {graph.order}; export another with `taer export --order`")
        return graph
    return _from_folder(path, order, trust, threads)


@full_package()
def _from_folder(path: Path, order: int | None, trust: bool, threads: int) -> Model:
    from taer_brain.engines.eager import Eager
    from taer_brain.export.batched import batched_bytes
    from taer_brain.export.graphs import to_onnx
    from taer_brain.models import TaErBand
    from taer_brain.storage import folder

    model = folder.load(path, trust=trust).model
    check_order(order, model.order)
    if isinstance(model, TaErBand) and model.top_band is not None:
        return BatchedModel(partial(batched_bytes, model, model.order if order is None else order), threads)
    return Graph(to_onnx(model, order).SerializeToString(), threads) if model.causal else Eager(model, order)


def as_model(model: Model | ModelSource, order: int | None) -> Model:
    if not isinstance(model, Model):
        return load_model(model, order=order)
    if order not in (None, model.order):
        raise InputError(f"this model was loaded at order {model.order}; pass the order to load_model")
    return model


class _Shipped(BatchedModel):
    """Pickled as its name, so that all streams that arrive in a process share one copy."""

    def __init__(self, name: str, order: int, threads: int) -> None:
        super().__init__(lambda rate: SHIPPED / name / batched_graph(order, rate), threads)
        self.arguments = name, order, threads

    def for_one_channel(self) -> Model:
        return _shipped(DEFAULT_MODEL, *self.arguments[1:]) if self.beams else self

    def __reduce__(self) -> tuple[Any, ...]:
        return _shipped, self.arguments


@lru_cache(maxsize=8)
def _shipped(name: str, order: int, threads: int) -> Model:
    return _Shipped(name, order, threads)
