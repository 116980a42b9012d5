"""The files that let a shipped model run without torch."""

import hashlib
from pathlib import Path

import onnx

from taer_brain.export.graphs import with_free_order
from taer_brain.export.native import fits_core, to_native
from taer_brain.files import atomic_folder
from taer_brain.models import TaylorNet
from taer_brain.storage.sources import CORE_FILE, graph_file

SHARED_WEIGHTS = "graphs.bin"
SHARED_FROM_BYTES = 1024
ALIGNMENT = 64


def save_runtime_files(model: TaylorNet, folder: Path) -> None:
    """Weights for the C core, if that runs the model, and a graph for each rate. The graphs share their weights."""
    with atomic_folder(folder, overwrite=True) as partial:
        if fits_core(model):
            (partial / CORE_FILE).write_bytes(to_native(model))
        _save_graphs(model, partial)


def _save_graphs(model: TaylorNet, folder: Path) -> None:
    offsets: dict[bytes, int] = {}
    with (folder / SHARED_WEIGHTS).open("wb") as weights:
        for rate in model.rates:
            proto = with_free_order(model, rate)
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
            (folder / graph_file(rate)).write_bytes(proto.SerializeToString())
