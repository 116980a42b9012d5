"""The graphs that lie in a shipped model's folder, so that it runs without torch."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import onnx

from taer_brain.export.batched import to_batched
from taer_brain.export.graphs import to_onnx
from taer_brain.models import TaylorNet
from taer_brain.storage.sources import batched_graph

SHARED_WEIGHTS = "graphs.bin"
SHARED_FROM_BYTES = 1024
ALIGNMENT = 64


def _graphs(model: TaylorNet) -> Iterator[tuple[str, onnx.ModelProto]]:
    for order in range(model.order + 1):
        for rate in model.rates:
            yield batched_graph(order, rate), to_batched(model, order, rate)
        if model.causal:
            yield f"order{order}.onnx", to_onnx(model, order)


def save_all_orders(model: TaylorNet, folder: Path) -> None:
    """Write the graphs for each cut of the series. They share one file of weights."""
    offsets: dict[bytes, int] = {}
    with (folder / SHARED_WEIGHTS).open("wb") as weights:
        for name, proto in _graphs(model):
            for tensor in proto.graph.initializer:
                data = tensor.raw_data
                if len(data) < SHARED_FROM_BYTES:
                    continue
                digest = hashlib.sha256(data).digest()
                if digest not in offsets:
                    offsets[digest] = weights.tell()
                    weights.write(data + bytes(-len(data) % ALIGNMENT))
                onnx.external_data_helper.set_external_data(tensor, SHARED_WEIGHTS, offsets[digest], len(data))
                tensor.ClearField("raw_data")
            (folder / name).write_bytes(proto.SerializeToString())
