"""Any array, live: a beam in the model's own frames, then the model, whose output steers the beam."""

import numpy as np

from taer_brain.engines.stages import Hops, Model, Steps
from taer_brain.errors import InputError, ModelError
from taer_brain.framing import BINS, FRAMES_PER_SECOND
from taer_brain.runtime.channels import each
from taer_brain.runtime.following import Weights
from taer_brain.spatial.faults import LiveChoice, Sizes, without_spikes
from taer_brain.spatial.tracking import Tracker, TrackingSettings

MOST_MICROPHONES = 16
EDGE_FLOOR = 0.01  # where the squared window is lower, a frame is the reference channel rather than the beam


class LiveArray(Steps):
    """Overlap-adding the beam would cost a hop of delay. So the model is handed each of the beam's frames whole.

    Above 8 kHz it hears the reference channel. When a microphone that failed comes back, the beam starts anew.
    """

    def __init__(
        self, network: Steps, listener: Model, channels: int, settings: TrackingSettings, weights: Weights
    ) -> None:
        self.network, self.hop, self.delay = network, network.hop, network.delay
        self.tracker, self.weights, self.hops = Tracker(channels, settings), weights, 0
        self.listeners = each(listener, self.hop * FRAMES_PER_SECOND, channels)
        self.choice, self.chosen = LiveChoice(channels), list(range(channels))
        self.window = np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)).astype(np.float32)
        self.unwindow = self.window / (self.window**2 + EDGE_FLOOR)
        self.heard = np.zeros((channels, 2 * self.hop), np.float32)
        self.sizes = Sizes.of(self.heard.T)
        self.fed = np.zeros(self.hop, np.float32)
        self.output = np.zeros(2 * self.hop, np.float32)
        network.amend(self.fed)  # a graph that cannot is refused before any audio

    def __call__(self, x: np.ndarray) -> np.ndarray:
        hops = x.reshape(-1, self.hop, x.shape[1])
        y = self._step(x) if len(hops) == 1 else np.concatenate([self._step(hop) for hop in hops])
        self.speech_probability = self.network.speech_probability
        return y

    def _step(self, x: np.ndarray) -> np.ndarray:
        self.heard = np.concatenate([self.heard[:, self.hop :], x.T], 1)
        self._choose(x)
        heard = self.heard.take(self.chosen, 0)
        spectrum = np.fft.rfft(heard * self.window)[:, :BINS].T
        change = np.fft.irfft(self.tracker.steer(spectrum) - spectrum[:, 0], 2 * self.hop) * self.unwindow
        frame = (heard[0] + change).astype(np.float32, copy=False)

        self.network.amend(frame[: self.hop] - self.fed)
        self.fed = frame[self.hop :]
        y = self.network(self.fed[:, None])
        self.output = np.concatenate([self.output[self.hop :], y])
        self.tracker.learn(np.fft.rfft(self.output * self.window)[:BINS])
        return y

    def _choose(self, x: np.ndarray) -> None:
        earlier, self.sizes = self.sizes, Sizes.of(x)
        if len(cleaned := self.listeners.push(without_spikes(x, self.hop) if self.sizes.may_spike else x, False)):
            self.choice.screen.learn(earlier, cleaned)
        chosen = self.choice(self.sizes)
        if not set(chosen) <= set(self.chosen):
            self.tracker = Tracker(len(chosen), self.tracker.settings)
        elif chosen != self.chosen:
            self.tracker.keep([self.chosen.index(channel) for channel in chosen])
        if chosen[0] != self.chosen[0]:
            self.weights.move(max(0, self.hops - 1), self.hops, *np.eye(x.shape[1])[[self.chosen[0], chosen[0]]])
        self.chosen = chosen
        self.hops += 1


def listening_order(channels: int) -> int | None:
    """Of the model that listens to each microphone. On many, the whole series would take half of the time."""
    return 2 if channels > MOST_MICROPHONES // 2 else None


def live_array(
    model: Model,
    listener: Model,
    rate: int,
    channels: int,
    settings: TrackingSettings | None = None,
    weights: Weights | None = None,
) -> Hops:
    """`listener` is the mono model that tells the sound microphones from the faulty ones."""
    if channels > MOST_MICROPHONES:
        raise InputError(
            f"there are {channels} microphones, and a live array takes at most {MOST_MICROPHONES}; "
            "pass some of them, or enhance a file"
        )
    if model.lag:
        raise InputError("a live array is steered by the latest output, so it cannot wait; choose a latency of 20 ms")
    mono = model.start(rate)
    if not isinstance(mono, Hops):
        raise ModelError("a live array needs a mono model that runs hop by hop; choose one, such as taerband")
    steps = LiveArray(mono.steps, listener, channels, settings or TrackingSettings(), weights or Weights(channels))
    return Hops(steps, channels)
