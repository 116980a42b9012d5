"""A model as one ONNX graph, waveform to waveform. docs/onnx.md has the format."""

from copy import deepcopy

import onnx
import torch
from torch import Tensor, nn

from taer_brain.engines.graph import (
    AUDIO,
    ENHANCED,
    FORMAT_VERSION,
    LAST_HOP_INDEX,
    LATE_ORDER,
    NEAREST,
    ORDER,
    OVERLAP,
    SPEECH_INDEX,
    Graph,
)
from taer_brain.errors import ModelError
from taer_brain.export.planar import in_planes
from taer_brain.export.tracing import require_streaming, trace, verify
from taer_brain.framing import FRAMES_PER_SECOND, RATE
from taer_brain.models import State, TaylorNet
from taer_brain.models.plain import WaveformModel

# Counts travel as float64, which holds them exactly and which every language has.
_VECTORS = {torch.float32: "state", torch.float64: "state64", torch.int64: "state64"}
_TYPES = {"state": torch.float32, "state64": torch.float64}


class _Flat(nn.Module):
    """(audio, *states) -> (enhanced, *states), with the state's entries packed into one vector for each precision.

    Without an `order`, that is the last input.
    """

    def __init__(self, model: TaylorNet, order: int | None, hop: int) -> None:
        super().__init__()
        self.model, self.order, self.hop = model, order, hop
        state = State()
        with torch.no_grad():
            self._step(torch.zeros(hop, model.inputs), state, order)
        self.last_hop_index = state.place(model.stft.last_hop)
        self.groups: dict[str, dict[tuple[nn.Module, str], Tensor]] = {}
        for key, entry in state.items():
            self.groups.setdefault(_VECTORS[entry.dtype], {})[key] = entry

    def size(self, vector: str) -> int:
        return sum(entry.numel() for entry in self.groups[vector].values())

    def example(self, hops: int) -> dict[str, Tensor]:
        states = {name: torch.zeros(self.size(name), dtype=_TYPES[name]) for name in self.groups}
        order = {ORDER: torch.tensor([self.model.order])} if self.order is None else {}
        return {AUDIO: torch.zeros(hops * self.hop, self.model.inputs), **states, **order}

    def forward(self, audio: Tensor, *vectors: Tensor) -> tuple[Tensor, ...]:
        state = State()
        for vector, entries in zip(vectors, self.groups.values(), strict=False):
            parts = vector.split([entry.numel() for entry in entries.values()])
            for (key, entry), part in zip(entries.items(), parts, strict=True):
                state[key] = part.reshape(entry.shape).to(entry.dtype)
        enhanced = self._step(audio, state, vectors[-1] if self.order is None else self.order)
        packed = []
        for name, entries in self.groups.items():
            packed.append(torch.cat([state[key].reshape(-1).to(_TYPES[name]) for key in entries]))
        return enhanced, *packed

    def _step(self, audio: Tensor, state: State, order: int | Tensor | None) -> Tensor:
        if self.model.inputs == 1:
            hops = audio.reshape(-1, 1, 1, self.hop)
        else:
            hops = audio.reshape(-1, 1, self.hop, self.model.inputs).transpose(2, 3)
        series = self.model.run(hops, state, order)
        if series.speech is not None:
            # The state's last value, since programs count on the graph's outputs being these two.
            state[self, "speech"] = series.speech[-1:].sigmoid()
        return series.hops.reshape(-1)


def to_onnx(model: TaylorNet, order: int | None = None, rate: int = RATE) -> onnx.ModelProto:
    """Fails unless the graph agrees with torch, at several block sizes."""
    if isinstance(model, WaveformModel):
        raise ModelError("a plain torch module has no graph of ours; use its folder, or torch.onnx.export")
    return _graph(model, model.chosen_order(order), rate)


def graph_bytes(model: TaylorNet, order: int | None, rate: int) -> bytes:
    return to_onnx(model, order, rate).SerializeToString()


def with_free_order(model: TaylorNet, rate: int, fold_weights: bool = True) -> onnx.ModelProto:
    """For the shipped models. It works out every order, and sums those up to its input.

    A late order has another delay, and so a graph of its own.
    """
    if model.late is not None:
        model = deepcopy(model)
        model.late = None
    return _graph(model, None if model.order else 0, rate, fold_weights)


def _graph(model: TaylorNet, order: int | None, rate: int, fold_weights: bool = True) -> onnx.ModelProto:
    model.check_rate(rate)
    hop, highest = rate // FRAMES_PER_SECOND, model.order if order is None else order
    if model.causal:
        require_streaming(model, highest)
    flat = _Flat(model if model.causal else in_planes(model), order, hop)
    facts: dict[str, object] = {
        "taer_format_version": FORMAT_VERSION,
        "model": type(model).__name__,
        "order": highest,
        "channels": model.channels,
        "sample_rate": rate,
        "hop_samples": hop,
        "delay_samples": (1 + model.lag(highest)) * hop,
        LAST_HOP_INDEX: flat.last_hop_index,
    }
    if model.lag(highest):
        facts[LATE_ORDER] = highest
    if model.nearest:
        facts[NEAREST] = 1
    if not model.causal:
        facts |= {"causal": 0, "beams": model.beams, OVERLAP: round(model.overlap_seconds * rate)}
    if model.detector is not None:
        facts[SPEECH_INDEX] = flat.size("state") - 1
    examples = [flat.example(hops) for hops in (3, 2, 5)]
    outputs = [ENHANCED, *(f"next_{name}" for name in flat.groups)]
    proto = trace(flat, examples, outputs, {AUDIO: {0: "samples"}, ENHANCED: {0: "samples"}}, facts, fold_weights)
    verify(Graph(proto.SerializeToString()), model, rate)
    return proto
