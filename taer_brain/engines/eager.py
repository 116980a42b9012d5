"""A torch model as a runtime model: for those without a graph, and for weights that live on a GPU or still change."""

from functools import partial

import numpy as np
import torch

from taer_brain.engines.stages import NOTHING, Function, Hops, Model, Stage, Steps, Windows
from taer_brain.framing import FRAMES_PER_SECOND, HOP, RATE
from taer_brain.models import State, TaylorNet
from taer_brain.models.stft import to_hops

PROBE_HOPS = 8
PROBE_TOLERANCE = 1e-5  # of the peak; rounding stays ten times below


class Eager(Model):
    engine = "torch"

    def __init__(self, model: TaylorNet, order: int | None = None) -> None:
        self.model, self.channels, self.causal, self.rates = model, model.channels, model.causal, model.rates
        self.order, self.late_order, self.nearest = model.chosen_order(order), model.late_order, model.nearest
        self.detects_speech, self.beams, self.is_dry = model.detector is not None, model.beams, model.is_dry

    def start(self, rate: int = RATE) -> Stage:
        if not self.causal:
            return Windows(partial(self.whole, rate=rate), overlap_seconds=self.model.overlap_seconds, rate=rate)
        if not keeps_its_past(self.model, self.order):
            return _AllAtOnce(partial(self.whole, rate=rate))
        return Hops(EagerSteps(self, rate // FRAMES_PER_SECOND), self.channels)

    @torch.inference_mode()
    def whole(self, x: np.ndarray, rate: int) -> np.ndarray:
        signal = torch.tensor(x, device=self.model.device)
        return self.model(signal[None], order=self.order, rate=rate)[0].cpu().numpy()

    @torch.inference_mode()
    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        hops = to_hops(torch.tensor(x, device=self.model.device)[None], rate // FRAMES_PER_SECOND, self.lag)
        return self.model.run(hops, State(), self.order).caught_up().waveform(len(x))[0].cpu().numpy()


class EagerSteps(Steps):
    def __init__(self, eager: Eager, hop: int) -> None:
        self.model, self.order, self.hop, self.delay = eager.model, eager.order, hop, (1 + eager.lag) * hop
        self.state = State()

    @torch.inference_mode()
    def __call__(self, x: np.ndarray) -> np.ndarray:
        signal = torch.tensor(x, device=self.model.device)
        series = self.model.step(signal.reshape(-1, 1, self.hop, x.shape[1]).transpose(2, 3), self.state, self.order)
        if series.speech is not None:
            self.speech_probability = float(series.speech[-1].sigmoid())
        return series.hops.flatten().cpu().numpy()

    @torch.inference_mode()
    def amend(self, change: np.ndarray) -> None:
        added, stft = torch.tensor(change, device=self.model.device), self.model.stft
        self.state[stft.last_hop] = self.state.recall(*stft.last_hop, added, 1, 1, 1, self.hop) + added


@torch.inference_mode()
def keeps_its_past(model: TaylorNet, order: int) -> bool:
    """Whether blocks give what the whole gives. A user's plain `nn.GRU` starts anew in each call, outside `State`."""
    if all(type(layer).__module__.startswith(("taer_brain.", "torch.nn.")) for layer in model.modules()):
        return True
    noise = np.random.default_rng(0).standard_normal((PROBE_HOPS, 1, model.channels, HOP), np.float32)
    hops, state = torch.tensor(noise, device=model.device), State()
    whole = model.step(hops, State(), order).hops
    blocks = torch.cat([model.step(block, state, order).hops for block in hops.split(2)])
    return bool((blocks - whole).abs().max() <= PROBE_TOLERANCE * whole.abs().max())


class _AllAtOnce(Stage):
    """Keeps the whole signal, for a function that cannot take it in parts."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.blocks: list[np.ndarray] = []

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        self.blocks.append(x.copy())
        return self.function(np.concatenate(self.blocks)) if last else NOTHING
