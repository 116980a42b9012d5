"""A causal model as one ONNX graph, traced from the definition that training uses. docs/onnx.md has the format."""

import hashlib
import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from taer_brain.engines import graph as runtime
from taer_brain.engines.eager import Eager
from taer_brain.errors import ModelError
from taer_brain.export.simplify import simplify
from taer_brain.framing import HOP, RATE
from taer_brain.models import State, TaylorNet
from taer_brain.storage.sources import first_line

OPSET = 17
TOLERANCE = 1e-3  # of the output's peak
SHARED_WEIGHTS = "graphs.bin"
_STATE_NAMES = {torch.float32: "state", torch.float64: "state64"}


class _Flat(nn.Module):
    """(audio, *states) -> (enhanced, *states), with the state entries of each type packed into one vector."""

    def __init__(self, model: TaylorNet, order: int) -> None:
        super().__init__()
        self.model, self.order = model, order
        state = State()
        model.step(torch.zeros(1, 1, model.channels, HOP), state, order)
        groups = {kind: {key: x.shape for key, x in state.items() if x.dtype == kind} for kind in _STATE_NAMES}
        self.groups = {kind: shapes for kind, shapes in groups.items() if shapes}

    def zeros(self) -> list[Tensor]:
        return [
            torch.zeros(sum(s.numel() for s in shapes.values()), dtype=kind) for kind, shapes in self.groups.items()
        ]

    def forward(self, audio: Tensor, *packed: Tensor) -> tuple[Tensor, ...]:
        state, channels = State(), self.model.channels
        for vector, shapes in zip(packed, self.groups.values(), strict=True):
            parts = vector.split([shape.numel() for shape in shapes.values()])
            state.update({key: part.reshape(shape) for (key, shape), part in zip(shapes.items(), parts, strict=True)})
        hops = audio.reshape(-1, 1, 1, HOP) if channels == 1 else audio.reshape(-1, 1, HOP, channels).transpose(2, 3)
        enhanced = self.model.step(hops, state, self.order).hops.reshape(-1)
        return enhanced, *(torch.cat([state[key].reshape(-1) for key in shapes]) for shapes in self.groups.values())


def to_onnx(model: TaylorNet, order: int | None = None) -> onnx.ModelProto:
    """Fails unless the graph agrees with torch, at several block sizes."""
    if not model.causal:
        raise ModelError("a non-causal model has no streaming graph; use its folder, or train with --causal True")
    order = model.order if order is None else order
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracer warns of every shape that it reads; the check below decides
        flat, file = _Flat(model, order).eval(), io.BytesIO()
        states = [_STATE_NAMES[kind] for kind in flat.groups]
        try:
            torch.onnx.export(
                flat,
                (torch.zeros(3 * HOP, model.channels), *flat.zeros()),
                file,  # type: ignore[arg-type]
                input_names=[runtime.AUDIO, *states],
                output_names=[runtime.ENHANCED, *(f"next_{name}" for name in states)],
                dynamic_axes={runtime.AUDIO: {0: "samples"}, runtime.ENHANCED: {0: "samples"}},
                opset_version=OPSET,
                dynamo=False,  # the newer exporter fixes the time axis at the example's length
            )
        except RuntimeError as error:
            raise ModelError(f"the model does not export ({first_line(error)}); use layers that ONNX has") from error
    proto = simplify(onnx.load_from_string(file.getvalue()), {runtime.AUDIO: HOP})
    facts = {"taer_format_version": runtime.FORMAT_VERSION, "model": type(model).__name__, "order": order}
    facts |= {"channels": model.channels, "sample_rate": RATE, "hop_samples": HOP, "delay_samples": HOP}
    onnx.helper.set_model_props(proto, {key: str(value) for key, value in facts.items()})
    verify(runtime.Graph(proto.SerializeToString()), model)
    return proto


def verify(graph: runtime.Graph, model: TaylorNet) -> None:
    samples = 50 * HOP
    swell = np.sin(np.linspace(0, 9, samples))[:, None] ** 2
    x = (0.1 * swell * np.random.default_rng(0).standard_normal((samples, model.channels))).astype(np.float32)
    x += 0.2 * swell * np.sign(np.sin(np.arange(samples) / 17))[:, None]
    expected, stage = Eager(model, graph.order).start().push(x, True), graph.start()
    try:
        found = np.concatenate(
            [stage.push(part, len(part) == 0) for part in np.split(x, HOP * np.array([1, 2, 9, 50]))]
        )
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise ModelError(f"the exported graph does not run ({first_line(error)}); keep the time axis free") from error
    gap = np.abs(found - expected).max() / max(np.abs(expected).max(), 1e-4)
    if not gap <= TOLERANCE:
        raise ModelError(
            f"the exported graph differs from torch by {gap:.1e} of the peak, so it was not kept; "
            "a custom layer must keep its past in `State` and must not branch on its input"
        )


def save_all_orders(model: TaylorNet, folder: Path) -> None:
    """Write `order<q>.onnx` for each cut of the series, as a shipped model has them. They share one weight file."""
    offsets: dict[bytes, int] = {}
    with (folder / SHARED_WEIGHTS).open("wb") as weights:
        for order in range(model.order + 1):
            proto = to_onnx(model, order)
            for tensor in (t for t in proto.graph.initializer if len(t.raw_data) > 4096):
                digest = hashlib.sha256(tensor.raw_data).digest()
                if digest not in offsets:
                    offsets[digest] = weights.tell()
                    weights.write(tensor.raw_data + bytes(-len(tensor.raw_data) % 64))
                onnx.external_data_helper.set_external_data(
                    tensor, SHARED_WEIGHTS, offsets[digest], len(tensor.raw_data)
                )
                tensor.ClearField("raw_data")
            (folder / f"order{order}.onnx").write_bytes(proto.SerializeToString())
