"""Any array, live: a beam in the model's own frames, then the model, whose output steers the beam."""

import numpy as np

from taer_brain.engines.stages import Hops, Model, Steps
from taer_brain.errors import ModelError
from taer_brain.framing import BINS
from taer_brain.spatial.tracking import Tracker, TrackingSettings

EDGE_FLOOR = 0.01  # where the squared window is lower, a frame is the reference channel rather than the beam


class LiveArray(Steps):
    """Overlap-adding the beam would cost a hop of delay. So the model is handed each of the beam's frames whole.

    Above 8 kHz it hears the reference channel.
    """

    def __init__(self, network: Steps, channels: int, settings: TrackingSettings) -> None:
        self.network, self.hop, self.delay = network, network.hop, network.delay
        self.tracker = Tracker(channels, settings)
        self.window = np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)).astype(np.float32)
        self.unwindow = self.window / (self.window**2 + EDGE_FLOOR)
        self.heard = np.zeros((channels, 2 * self.hop), np.float32)
        self.fed = np.zeros(self.hop, np.float32)
        self.output = np.zeros(2 * self.hop, np.float32)
        network.amend(self.fed)  # a graph that cannot is refused before any audio

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = np.concatenate([self._step(hop) for hop in x.reshape(-1, self.hop, x.shape[1])])
        self.speech_probability = self.network.speech_probability
        return y

    def _step(self, x: np.ndarray) -> np.ndarray:
        self.heard = np.concatenate([self.heard[:, self.hop :], x.T], 1)
        spectrum = np.fft.rfft(self.heard * self.window)[:, :BINS].T
        beam, reference = self.tracker.steer(spectrum), self.tracker.reference
        change = np.fft.irfft(beam - spectrum[:, reference], 2 * self.hop) * self.unwindow
        frame = (self.heard[reference] + change).astype(np.float32, copy=False)

        self.network.amend(frame[: self.hop] - self.fed)
        self.fed = frame[self.hop :]
        y = self.network(self.fed[:, None])
        self.output = np.concatenate([self.output[self.hop :], y])
        self.tracker.learn(np.fft.rfft(self.output * self.window)[:BINS])
        return y


def live_array(model: Model, rate: int, channels: int, settings: TrackingSettings | None = None) -> Hops:
    mono = model.start(rate)
    if not isinstance(mono, Hops):
        raise ModelError("a live array needs a mono model that runs hop by hop; choose one, such as taerband")
    return Hops(LiveArray(mono.steps, channels, settings or TrackingSettings()), channels)
