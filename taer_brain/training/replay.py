"""Training on calls from a CUDA graph. Without one, a fast GPU waits while Python starts each of its many kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import speechbrain as sb
import torch
from torch import Tensor

from taer_brain.data.lanes import Segments
from taer_brain.errors import InputError
from taer_brain.models.state import State
from taer_brain.models.taylor import Series
from taer_brain.training.calls import CallLoader

if TYPE_CHECKING:
    from taer_brain.training.brain import TaErBrain

SKIPPED_HOOKS = ("compute_forward", "compute_objectives", "run_model")  # a graph repeats their kernels, not their code
PLAIN_STEPS = 3  # in these the state gets its entries, and the kernels are compiled and tuned


@dataclass
class _Recording:
    """A forward and backward pass, and the tensors that it reads and writes each time."""

    graph: torch.cuda.CUDAGraph
    inputs: list[Tensor]
    series: Series
    loss: Tensor
    state: State
    gradients: list[tuple[Tensor, Tensor | None]]


@contextmanager
def own_stream(brain: "TaErBrain") -> Iterator[None]:
    """CUDA cannot record its default stream, and a parameter's gradient stays on the stream that first used it."""
    if brain.device_type != "cuda" or brain.world > 1 or brain.grad_accumulation_factor > 1:
        raise InputError("cuda_graph needs one process on one GPU, and no grad_accumulation_factor; leave it out")
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        yield
    torch.cuda.synchronize()


class Replay:
    """The segments of calls all have one shape, so one recorded pass serves every step."""

    def __init__(self, calls: CallLoader) -> None:
        self.brain, self.calls = calls.brain, calls
        self.plain_steps_left = PLAIN_STEPS
        self._recording: _Recording | None = None

    def forward_and_backward(self, batch: Segments) -> tuple[Series, Tensor]:
        batch = batch.to(self.brain.device)
        with self.brain.training_ctx:
            self.calls.carry_state(batch)
        orders = self.brain.draw_orders(len(batch.goes_on))
        if self._recording is None:
            self._recording = self._record(batch, orders)
        else:
            for recorded, fresh in zip(self._recording.inputs, self._inputs(batch, orders), strict=True):
                recorded.copy_(fresh)
        self._recording.graph.replay()
        self.calls.state.update(self._recording.state)
        for parameter, gradient in self._recording.gradients:
            parameter.grad = gradient
        return self._recording.series, self._recording.loss

    def _inputs(self, batch: Segments, orders: Tensor | None) -> list[Tensor]:
        return [*batch.noisy_sig, *batch.clean_sig, *self.calls.state.values(), *([] if orders is None else [orders])]

    def _record(self, batch: Segments, orders: Tensor | None) -> _Recording:
        self._pass(batch, orders)  # whatever these very tensors make torch compile must not be recorded
        self.brain.modules.zero_grad(set_to_none=True)
        graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph, stream=torch.cuda.current_stream()):
            series, loss, state = self._pass(batch, orders)
        gradients = [(parameter, parameter.grad) for parameter in self.brain.modules.parameters()]
        return _Recording(graph, self._inputs(batch, orders), series, loss, state, gradients)

    def _pass(self, batch: Segments, orders: Tensor | None) -> tuple[Series, Tensor, State]:
        state = State()
        state.update(self.calls.state)
        with self.brain.training_ctx:
            series = self.calls.run(batch, state, orders)
            loss = self.brain.compute_objectives(series, batch, sb.Stage.TRAIN)
        self.brain.scaler.scale(loss).backward()
        return series, loss.detach(), state
