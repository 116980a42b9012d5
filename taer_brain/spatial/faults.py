"""Finds the channels that are dead, stuck, hissing, roaring, spiking or turning over, for mixes and for arrays.

Level alone cannot tell a roaring microphone from the only one that works. So the mono model listens to each channel,
and the share of the sound that it keeps says which of them hold speech.
"""

from typing import NamedTuple

import numpy as np

from taer_brain.framing import HOP
from taer_brain.spatial.algebra import TINY
from taer_brain.spatial.polarity import Polarity

# Ratios of power. Healthy B-format in hard rooms stays inside them.
LOUD, QUIET = 16, 1 / 32  # against the other channels
OVER_VOICE = 4  # what is loud or a spike must also be so far over the speech
STUCK = 1e-9  # what varies, against the offset
SPIKE_CREST = 64  # a hop's highest sample against its mean; only the sharpest plosives come near
SPEECH_SHARE = 0.4  # of a channel's input, that the model keeps
POOR_SHARE = 0.04  # of the best channel's share
PEAK_MEMORY, VOICE_MEMORY, SHARE_MEMORY = 0.95, 0.998, 0.85  # what stays after a hop
DEAD_HOPS = 3  # sound channels do not leave digital silence on the same sample
BAN_HOPS = 300
MERIT_MEMORY, CLEARLY_BETTER = 0.998, 1.5  # for the choice of a reference in place of the first channel
PATIENCE_HOPS = 10  # of speech, in which a recording's reference may be poor


class Verdict(NamedTuple):
    """Of each channel, in one hop."""

    harmful: np.ndarray  # it must be left out
    noisy: np.ndarray  # it would add more noise than speech to a mix
    poor: np.ndarray  # it may help a filter, but the output cannot follow it


class Screen:
    """Takes hops of (samples, channels). `learn` may trail `judge` by a hop, since the model's output does."""

    def __init__(self, channels: int) -> None:
        self.voice = 0.0  # the power of the loudest recent speech, in any channel
        self.hears_speech, self.polarity = False, Polarity(channels)
        self.peaks, self.highest, self.shares, self.speech_powers, self.still_hops = np.zeros((5, channels))
        self.voiceless, self.noisy, self.drowning, self.ringing, self.turned = np.zeros((5, channels), bool)

    def learn(self, x: np.ndarray, y: np.ndarray) -> None:
        """A hop, and what the mono model made of each channel, which it heard `without_spikes`."""
        given, kept = x.var(0, np.float64), np.square(y, dtype=np.float64).mean(0)
        # The model takes seconds to forget a huge burst, and meanwhile gives out more than it gets.
        self.ringing = kept > LOUD * np.maximum(given, self.peaks) + QUIET * self.voice + TINY
        shares = np.minimum(kept / (given + TINY), 1) * (given > 0) * ~self.ringing
        self.shares = SHARE_MEMORY * self.shares + (1 - SHARE_MEMORY) * shares
        self.voice *= VOICE_MEMORY
        speaking = shares > SPEECH_SHARE
        self.speech_powers = shares * given * speaking
        self.hears_speech = bool(speaking.any())
        self.turned = self.polarity.turned(y, self.hears_speech)
        if self.hears_speech:  # through a pause, what was found holds
            speech = given[speaking].max()
            peak = max(speech, self.peaks[speaking].max())
            self.voice = max(self.voice, speech)
            least_share = POOR_SHARE * self.shares.max()
            unheard = (self.shares < least_share) & (self.voiceless | (self.shares.max() > SPEECH_SHARE))
            quiet = given < QUIET * min(speech, np.sort(given)[len(given) // 2])
            self.voiceless = quiet | (unheard & ~speaking)
            # The louder a channel is than the speech, the surer the model must be of it.
            self.noisy = ~speaking & (given > peak) & (self.shares * peak < least_share * given)
            self.drowning = self.noisy & (given > LOUD * peak)

    def judge(self, x: np.ndarray) -> Verdict:
        powers, offsets = x.var(0, np.float64), x.mean(0, np.float64)
        highest = np.square(x - offsets).max(0)
        still = powers <= STUCK * offsets**2
        others = _most_of_others(np.maximum(powers, self.peaks) * ~(still | self.voiceless))
        others_highest = _most_of_others(np.maximum(highest, self.highest))
        # Before anyone speaks, the louder of two may well be the one that works.
        margin = LOUD if self.voice or len(powers) > 2 else LOUD**2
        loud = powers > np.maximum(margin * others, OVER_VOICE * self.voice)
        spike = (highest > SPIKE_CREST * powers) & (highest > OVER_VOICE * np.maximum(others_highest, self.voice))
        outburst = (loud | spike) & (others > 0)
        self.still_hops = (self.still_hops + 1) * (still & ~still.all())
        harmful = outburst | (self.still_hops >= DEAD_HOPS) | self.drowning
        self.peaks = np.maximum(PEAK_MEMORY * self.peaks, powers * ~outburst)
        self.highest = np.maximum(PEAK_MEMORY * self.highest, highest * ~harmful)
        noisy = harmful | self.noisy | self.ringing
        harmful |= self.turned  # a mix turns it back instead
        return Verdict(harmful, noisy, harmful | self.voiceless)


class LiveChoice:
    """The channels that a live beam uses, with its reference first. One that failed stays out for a while."""

    def __init__(self, channels: int) -> None:
        self.screen, self.reference = Screen(channels), 0
        self.merits = np.zeros(channels)  # the energy of the speech that each has held lately
        self.banned, self.demoted = np.zeros((2, channels), int)  # for so many more hops

    def __call__(self, x: np.ndarray) -> list[int]:
        harmful, _, poor = self.screen.judge(x)
        self.demoted = np.where(poor, BAN_HOPS, np.maximum(self.demoted - 1, 0))
        # Any other poor channel stays, or B-format would lose an axis whenever the talker is in its null.
        suspect = (self.banned > 0) | (np.arange(len(poor)) == self.reference)
        self.banned = np.where(harmful | (poor & suspect), BAN_HOPS, np.maximum(self.banned - 1, 0))
        self.merits = (MERIT_MEMORY * self.merits + self.screen.speech_powers) * ~harmful
        faults = self.demoted + harmful
        sound = faults == faults.min()
        best = int(np.where(sound, self.merits, -1).argmax())
        if not faults[0]:
            self.reference = 0
        elif not sound[self.reference] or self.merits[best] > CLEARLY_BETTER * self.merits[self.reference]:
            self.reference = best
        return _reference_first(self.reference, self.banned == 0)


def choose_channels(x: np.ndarray, y: np.ndarray, reference: int) -> list[int]:
    """The channels that a filter over all of a recording can use, with the one to follow first.

    `x` is (samples, channels) at 16 kHz, and `y` what the mono model made of each channel.
    """
    hops = [(x[start : start + HOP], y[start : start + HOP]) for start in range(0, len(x) - HOP + 1, HOP)]
    screen = Screen(x.shape[1])
    harmful, poor = np.zeros((2, x.shape[1]), int)  # in so many hops
    for heard, cleaned in hops:
        screen.learn(heard, cleaned)
        verdict = screen.judge(heard)
        harmful += verdict.harmful
        poor += verdict.poor & screen.hears_speech
    # In a hard room the model is seldom sure of a hop, but what it keeps of the whole still tells.
    kept = np.square(y, dtype=np.float64).sum(0)
    faint = kept < QUIET * (kept * (harmful == 0)).max()
    faults = np.maximum(poor - PATIENCE_HOPS, 0) + harmful + faint * len(hops)
    usable = harmful == 0
    if faults[reference] > faults.min():
        usable[reference] = False
        reference = int(np.argmax(kept * (faults == faults.min())))
    chosen = _reference_first(reference, usable)
    # With the voice in one channel alone, a linear filter does less than the mono model.
    return chosen if (faults[chosen[1:]] == 0).any() else [reference]


def _reference_first(reference: int, usable: np.ndarray) -> list[int]:
    return [reference, *(channel for channel in np.flatnonzero(usable).tolist() if channel != reference)]


def without_spikes(x: np.ndarray, hop: int) -> np.ndarray:
    """(samples, channels), less the samples that tower over their hop. One can deafen the model for seconds."""
    hops = np.pad(x, ((0, -len(x) % hop), (0, 0))).reshape(-1, hop, x.shape[1])
    middle = np.median(hops, 1, keepdims=True)
    squares = np.square(hops - middle, dtype=np.float64)
    highest = squares.max(1, keepdims=True)
    spiking = (highest > SPIKE_CREST * squares.mean(1, keepdims=True)) & (highest > 2 * _most_of_others(highest))
    if not spiking.any():
        return x
    towering = spiking & (squares > SPIKE_CREST * np.median(squares, 1, keepdims=True))
    return np.where(towering, middle, hops).reshape(-1, x.shape[1])[: len(x)]


def _most_of_others(values: np.ndarray) -> np.ndarray:
    """For each channel, on the last axis."""
    ranked = np.sort(values)
    first, second = ranked[..., -1:], ranked[..., -2:-1]
    return np.where(values == first, second, first)
