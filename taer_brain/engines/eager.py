"""A torch model as a runtime model: for non-causal models, and for weights that live on a GPU or still change."""

import numpy as np
import torch

from taer_brain.engines.stages import Hops, Model, Stage, Windows
from taer_brain.framing import HOP
from taer_brain.models import State, TaylorNet

WINDOW_SECONDS, OVERLAP_SECONDS = 12.0, 2.0


class Eager(Model):
    def __init__(self, model: TaylorNet, order: int | None = None) -> None:
        self.model, self.channels, self.causal = model, model.channels, model.causal
        self.order = model.order if order is None else order

    def start(self) -> Stage:
        state = State()

        @torch.inference_mode()
        def run(x: np.ndarray) -> np.ndarray:
            signal = torch.tensor(x, device=self.model.stft.analysis.device)
            if not self.causal:
                return self.model(signal[None], order=self.order)[0].cpu().numpy()
            hops = signal.reshape(-1, 1, HOP, self.channels).transpose(2, 3)
            return self.model.step(hops, state, self.order).hops.flatten().cpu().numpy()

        return Hops(run, self.channels) if self.causal else Windows(run, WINDOW_SECONDS, OVERLAP_SECONDS)
