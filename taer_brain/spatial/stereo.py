"""Keeps a voice in its place across channels that were cleaned one by one. The C library has a second form of it."""

import numpy as np

from taer_brain.spatial.algebra import TINY, power

VOICE_BINS = slice(2, 80)  # 100 Hz to 4 kHz, at any rate
MEMORY = np.exp(-1 / 200)  # two seconds
# Unrelated channels agree a little by chance. Not all of that is taken off, so that a new voice starts out linked.
CHANCE = 0.9
UNLINKED, LINKED = 0.04, 0.1  # coherence; a voice 10 dB under a channel's noise still has about 0.2
MOST_RESTORED = 2  # times the size of what the linked channels kept, so that one channel's click or wind stays out


class Link:
    """Gives each channel back what the channels with the same voice kept, so that they share one filter.

    Channels that hold different sound stay as they are. The gains come from the last frame whose output is known, and
    filter the next frame of the input. They are 10 ms old, and so cost no delay.
    """

    def __init__(self, channels: int, hop: int) -> None:
        self.hop = hop
        self.window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop))
        self.heard = self.cleaned = self.tail = np.zeros((channels, hop))
        bins = VOICE_BINS.stop - VOICE_BINS.start
        self.phases = np.zeros((channels, channels, bins), complex)
        self.weights, self.squared_weights = np.zeros((2, channels, bins))

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """This hop and the next of the input, and this hop of the output, as (samples, channels) -> that hop."""
        frames = np.stack([np.hstack([self.heard, x[: self.hop].T]), np.hstack([self.cleaned, y.T]), x.T])
        self.heard, self.cleaned = frames[:2, :, self.hop :]
        noisy, enhanced, coming = np.fft.rfft((frames - frames.mean(2, keepdims=True)) * self.window)
        given, kept = power(noisy) + TINY, power(enhanced)
        gains = ((enhanced * noisy.conj()).real / given).clip(0, 1)

        phases = noisy[:, VOICE_BINS] / np.sqrt(given[:, VOICE_BINS])
        links = self._links(phases, gains[:, VOICE_BINS] ** 4 * np.sqrt(kept[:, VOICE_BINS]))
        all_kept = kept + links @ kept + TINY
        shared = (kept * gains + links @ (kept * gains)) / all_kept
        shared = np.minimum(shared, MOST_RESTORED * np.sqrt(all_kept / given))
        missing = (shared - gains).clip(0) * links.max(1, keepdims=True)

        frame = np.fft.irfft(missing * coming) * self.window
        restored, self.tail = frame[:, : self.hop] + self.tail, frame[:, self.hop :]
        return y + restored.T

    def _links(self, phases: np.ndarray, voice: np.ndarray) -> np.ndarray:
        """(channels, channels), from 0 to 1: whether a row holds another column's voice.

        It does if their phases keep their difference in the bins where the column has speech.
        """
        self.phases = MEMORY * self.phases + phases[:, None] * (phases.conj() * voice)
        self.weights = MEMORY * self.weights + voice
        self.squared_weights = MEMORY**2 * self.squared_weights + voice**2
        chance = CHANCE * self.squared_weights.sum(1)
        coherence = (power(self.phases).sum(2) - chance) / ((self.weights**2).sum(1) - chance + TINY)
        np.fill_diagonal(coherence, 0)
        return ((coherence - UNLINKED) / (LINKED - UNLINKED)).clip(0, 1)
