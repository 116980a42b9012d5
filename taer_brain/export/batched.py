"""A model as the graph that `engines.batched` runs: time and batch are both free, and the state is not packed."""

import json

import onnx
import torch
from torch import Tensor, nn

from taer_brain.engines.batched import ENHANCED, HOPS, SPEECH, BatchedModel
from taer_brain.engines.session import LAST_HOP_INDEX
from taer_brain.export.tracing import facts_of, require_streaming, trace, verify
from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.models import State, TaylorNet


class _Unpacked(nn.Module):
    """(hops, *state) -> (enhanced, *state[, speech])."""

    def __init__(self, model: TaylorNet, order: int, hop: int) -> None:
        super().__init__()
        self.model, self.order, self.hop = model, order, hop
        self.keys = list(self.state(1))

    def state_example(self, signals: int) -> dict[str, Tensor]:
        return {f"state{number}": entry for number, entry in enumerate(self.state(signals).values())}

    def example(self, hops: int, signals: int) -> dict[str, Tensor]:
        return {HOPS: torch.zeros(hops, signals, self.model.inputs, self.hop), **self.state_example(signals)}

    def forward(self, hops: Tensor, *entries: Tensor) -> tuple[Tensor, ...]:
        state = State()
        state.update(zip(self.keys, entries, strict=True))
        series = self.model.run(hops, state, self.order)
        speech = [] if series.speech is None else [series.speech.sigmoid()]
        return series.hops, *state.values(), *speech

    @torch.no_grad()
    def state(self, signals: int) -> State:
        state = State()
        self.model.run(torch.zeros(1, signals, self.model.inputs, self.hop), state, self.order)
        return state


def to_batched(model: TaylorNet, order: int, rate: int) -> onnx.ModelProto:
    """Fails unless the graph agrees with torch."""
    if model.causal:
        require_streaming(model, order)
    module = _Unpacked(model, order, rate // FRAMES_PER_SECOND)
    shapes = {name: list(entry.shape) for name, entry in module.state_example(1).items()}
    outputs = [ENHANCED, *(f"next_{name}" for name in shapes)]
    if model.detector is not None:
        outputs.append(SPEECH)
    free_axes = {name: {0: "hops", 1: "signals"} for name in (HOPS, ENHANCED, SPEECH)}
    for name in shapes:
        free_axes[name] = free_axes[f"next_{name}"] = {1: f"rows_{name}"}
    facts = facts_of(model, order, rate)
    facts["causal"] = int(model.causal)
    facts["beams"] = model.beams
    facts[LAST_HOP_INDEX] = module.state(1).place(model.stft.last_hop)
    facts["model_rates"] = json.dumps(model.rates)
    facts["state_shapes"] = json.dumps(shapes)
    examples = [module.example(hops, signals) for hops, signals in ((3, 2), (2, 5), (7, 1))]
    proto = trace(module, examples, outputs, free_axes, facts)
    verify(BatchedModel(lambda _: proto.SerializeToString()), model, rate)
    return proto


def batched_bytes(model: TaylorNet, order: int, rate: int) -> bytes:
    return to_batched(model, order, rate).SerializeToString()
