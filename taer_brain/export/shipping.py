"""A model to a shipped folder, with the files that let it run without torch."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import onnx
from onnx import helper, numpy_helper

from taer_brain.errors import ModelError
from taer_brain.export.graphs import to_onnx, with_free_order
from taer_brain.export.native import fits_core, to_native
from taer_brain.files import atomic_folder
from taer_brain.models import TaEr, TaErBand, TaylorNet
from taer_brain.models.cost import describe
from taer_brain.storage import folder as storage
from taer_brain.storage.facts import write_facts
from taer_brain.storage.sources import CARD_FILE, CORE_FILE, WEIGHTS_FILE, graph_file
from taer_brain.tagged_yaml import Tagged

SHARED_WEIGHTS = "graphs.bin"
SHARED_FROM_BYTES = 1024
FEWEST_BORROWED = 32  # values; a shorter tensor takes less room than a reference to it
ALIGNMENT = 64


def ship(source: Path, target: Path, top_band: Path | None = None) -> None:
    """`top_band` is a model folder whose gains above 8 kHz the model takes over. A card in `target` stays.

    The paper's models are large. They are kept in half precision, and once: their graphs read the checkpoint.
    """
    model, blueprint, _ = storage.load(source)
    if top_band is not None:
        blueprint = _take_top_band(model, blueprint, top_band)
    stale = {path.name for path in target.glob("graph-*.onnx")} - set(_graph_files(model))
    if stale:
        raise ModelError(
            f"{target} has {min(stale)}, and this model lacks that rate or a late order; give it one, or delete that"
        )
    card = (target if (target / CARD_FILE).exists() else source) / CARD_FILE
    half = not isinstance(model, TaErBand)
    with TemporaryDirectory() as scratch, atomic_folder(target, overwrite=True) as partial:
        saved = Path(scratch, "model")
        storage.save(saved, model, blueprint, card.read_text(encoding="utf-8"), half=half)
        model = storage.load(saved).model  # as it was rounded
        for file in saved.iterdir():
            (partial / file.name).write_bytes(file.read_bytes())
        if fits_core(model):
            (partial / CORE_FILE).write_bytes(to_native(model))
        _save_graphs(model, partial, half)
        write_facts(partial, [describe(model, order) for order in range(model.highest_order + 1)])


def _take_top_band(model: TaylorNet, blueprint: Tagged, donor: Path) -> Tagged:
    if not isinstance(model, TaEr | TaErBand) or model.beams:
        raise ModelError("only a TaEr, or a TaErBand without beams, takes a top band; ship this one without")
    model.top_band = storage.load(donor).model.top_band
    if model.top_band is None:
        raise ModelError(f"{donor.name} has no top band to give; name a full-band model")
    return Tagged(blueprint.tag, (blueprint.value or {}) | {"full_band": True})


def _graph_files(model: TaylorNet) -> dict[str, tuple[int, bool]]:
    kinds = (False,) if model.late is None else (False, True)
    return {graph_file(rate, late): (rate, late) for late in kinds for rate in model.rates}


def _save_graphs(model: TaylorNet, folder: Path, borrow: bool) -> None:
    """What they do not `borrow` from the checkpoint, they share in one file."""
    find = cache((folder / WEIGHTS_FILE).read_bytes().find)
    offsets: dict[bytes, int] = {}
    with (folder / SHARED_WEIGHTS).open("wb") as shared:
        for name, (rate, late) in _graph_files(model).items():
            proto = to_onnx(model, model.late_order, rate) if late else with_free_order(model, rate, not borrow)
            for tensor in proto.graph.initializer:
                if borrow and (widening := _borrow(tensor, find)):
                    proto.graph.node.insert(0, widening)
                elif len(tensor.raw_data) >= SHARED_FROM_BYTES:
                    _share(tensor, shared, offsets)
            _shorten_names(proto.graph)
            (folder / name).write_bytes(proto.SerializeToString())


def _borrow(tensor: onnx.TensorProto, find: Callable[[bytes], int]) -> onnx.NodeProto | None:
    """Point the tensor at its values in the checkpoint, where torch stores them unpacked. The node widens them."""
    values = numpy_helper.to_array(tensor)
    if values.dtype != np.float32 or values.size < FEWEST_BORROWED or np.abs(values).max() > np.finfo("f2").max:
        return None
    halves = values.astype("<f2")
    offset = find(halves.tobytes()) if np.array_equal(halves, values) else -1
    if offset < 0 or offset % ALIGNMENT:
        return None
    node = helper.make_node("Cast", [f"{tensor.name}/half"], [tensor.name], to=onnx.TensorProto.FLOAT)
    tensor.name, tensor.data_type = node.input[0], onnx.TensorProto.FLOAT16
    _refer(tensor, WEIGHTS_FILE, offset, halves.nbytes)
    return node


def _share(tensor: onnx.TensorProto, file: IO[bytes], offsets: dict[bytes, int]) -> None:
    data = tensor.raw_data
    digest = hashlib.sha256(data).digest()
    if digest not in offsets:
        offsets[digest] = file.tell()
        file.write(data + bytes(-len(data) % ALIGNMENT))
    _refer(tensor, SHARED_WEIGHTS, offsets[digest], len(data))


def _refer(tensor: onnx.TensorProto, file: str, offset: int, length: int) -> None:
    onnx.external_data_helper.set_external_data(tensor, file, offset, length)
    tensor.ClearField("raw_data")


def _shorten_names(graph: onnx.GraphProto) -> None:
    """The tracer's names would be three quarters of the file."""
    names = {name: name for name in ("", *(entry.name for entry in (*graph.input, *graph.output)))}
    for tensor in graph.initializer:
        tensor.name = names.setdefault(tensor.name, str(len(names)))
    for node in graph.node:
        node.ClearField("name")
        for ends in (node.input, node.output):
            ends[:] = [names.setdefault(name, str(len(names))) for name in ends]
