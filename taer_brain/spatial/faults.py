"""Finds the channels that are dead, stuck, hissing, roaring, spiking or turning over, for mixes and for arrays.

Level alone cannot tell a roaring microphone from the only one that works. So the mono model listens to each channel,
and the share of the sound that it keeps says which of them hold speech.
"""

from collections.abc import Iterable
from dataclasses import dataclass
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


class Sizes(NamedTuple):
    """Of each channel in one hop, about its offset."""

    powers: list[float]
    highest: list[float]  # squares of a sample
    offsets: list[float]

    @classmethod
    def of(cls, x: np.ndarray) -> "Sizes":
        """(samples, channels)."""
        rows = x.T.astype(np.float64, order="C")
        offsets = np.add.reduce(rows, 1, keepdims=True) / len(x)
        squares = np.square(rows - offsets)
        powers = np.add.reduce(squares, 1) / len(x)
        return cls(powers.tolist(), np.maximum.reduce(squares, 1).tolist(), offsets[:, 0].tolist())

    @property
    def may_spike(self) -> bool:
        """If not, `without_spikes` changes nothing: a median lies within one deviation of the mean."""
        crest = (SPIKE_CREST**0.5 - 1) ** 2
        return any(highest > crest * power for highest, power in zip(self.highest, self.powers, strict=True))


@dataclass(slots=True)
class Channel:
    """What is known of one. Plain numbers, since NumPy takes longer to start on so few than Python does to finish."""

    peak: float = 0.0  # the recent power of a hop
    highest: float = 0.0  # the recent square of a sample
    share: float = 0.0  # of its sound, that the model has kept lately
    speech_power: float = 0.0
    still_hops: int = 0
    speaking: bool = False
    voiceless: bool = False
    overwhelmed: bool = False
    drowning: bool = False
    ringing: bool = False
    turned: bool = False
    # The verdict on the latest hop.
    harmful: bool = False  # it must be left out
    noisy: bool = False  # it would add more noise than speech to a mix
    poor: bool = False  # it may help a filter, but the output cannot follow it


class Screen:
    """`learn` may trail `judge` by a hop, since the model's output does."""

    def __init__(self, channels: int) -> None:
        self.voice = 0.0  # the power of the loudest recent speech, in any channel
        self.hears_speech, self.polarity = False, Polarity(channels)
        self.channels = [Channel() for _ in range(channels)]

    def learn(self, sizes: Sizes, y: np.ndarray) -> None:
        """A hop, and what the mono model made of each channel, which it heard `without_spikes`."""
        kept_powers = (np.add.reduce(np.square(y, dtype=np.float64)) / len(y)).tolist()
        speech = peak = 0.0
        for channel, given, kept in zip(self.channels, sizes.powers, kept_powers, strict=True):
            # The model takes seconds to forget a huge burst, and meanwhile gives out more than it gets.
            channel.ringing = kept > LOUD * max(given, channel.peak) + QUIET * self.voice + TINY
            share = min(kept / (given + TINY), 1) if given and not channel.ringing else 0
            channel.share = SHARE_MEMORY * channel.share + (1 - SHARE_MEMORY) * share
            channel.speaking, channel.speech_power, channel.turned = share > SPEECH_SHARE, 0, False
            if channel.speaking:
                channel.speech_power, speech, peak = share * given, max(speech, given), max(peak, given, channel.peak)
        self.voice, self.hears_speech = max(VOICE_MEMORY * self.voice, speech), speech > 0
        for number in self.polarity.turned(y, self.hears_speech):
            self.channels[number].turned = True
        if self.hears_speech:  # through a pause, what was found holds
            self._compare(sizes.powers, speech, peak)

    def _compare(self, powers: list[float], speech: float, peak: float) -> None:
        """Each channel against those that hold speech, whose highest power is `speech` now and `peak` lately."""
        best_share = max([channel.share for channel in self.channels])
        least_share, least_power = POOR_SHARE * best_share, QUIET * min(speech, sorted(powers)[len(powers) // 2])
        for channel, given in zip(self.channels, powers, strict=True):
            unheard = channel.share < least_share and (channel.voiceless or best_share > SPEECH_SHARE)
            channel.voiceless = given < least_power or (unheard and not channel.speaking)
            # The louder a channel is than the speech, the surer the model must be of it.
            channel.overwhelmed = not channel.speaking and given > peak and channel.share * peak < least_share * given
            channel.drowning = channel.overwhelmed and given > LOUD * peak

    def judge(self, sizes: Sizes) -> list[Channel]:
        stills = [power <= STUCK * offset**2 for power, offset in zip(sizes.powers, sizes.offsets, strict=True)]
        hop = list(zip(self.channels, sizes.powers, sizes.highest, stills, strict=True))
        levels = [0 if still or channel.voiceless else max(power, channel.peak) for channel, power, _, still in hop]
        tops = [max(highest, channel.highest) for channel, _, highest, _ in hop]
        # Before anyone speaks, the louder of two may well be the one that works.
        margin, over_voice = LOUD if self.voice or len(hop) > 2 else LOUD**2, OVER_VOICE * self.voice
        for number, (channel, power, highest, still) in enumerate(hop):
            outburst = False
            if highest > over_voice and (others := _most_but(levels, number)):
                spike = highest > SPIKE_CREST * power and highest > OVER_VOICE * _most_but(tops, number)
                outburst = spike or power > max(margin * others, over_voice)
            channel.still_hops = channel.still_hops + 1 if still and not all(stills) else 0
            harmful = outburst or channel.still_hops >= DEAD_HOPS or channel.drowning
            channel.peak = max(PEAK_MEMORY * channel.peak, 0 if outburst else power)
            channel.highest = max(PEAK_MEMORY * channel.highest, 0 if harmful else highest)
            channel.noisy = harmful or channel.overwhelmed or channel.ringing
            channel.harmful = harmful or channel.turned  # a mix turns it back instead
            channel.poor = channel.harmful or channel.voiceless
        return self.channels


def _most_but(values: list[float], number: int) -> float:
    return max(values[:number] + values[number + 1 :], default=0)


class LiveChoice:
    """The channels that a live beam uses, with its reference first. One that failed stays out for a while."""

    def __init__(self, channels: int) -> None:
        self.screen, self.reference, self.hops = Screen(channels), 0, 0
        self.merits = [0.0] * channels  # the energy of the speech that each has held lately
        self.banned, self.demoted = [0] * channels, [0] * channels  # until this hop

    def __call__(self, sizes: Sizes) -> list[int]:
        self.hops += 1
        channels = self.screen.judge(sizes)
        for number, channel in enumerate(channels):
            if channel.poor:
                self.demoted[number] = self.hops + BAN_HOPS
                # Any other poor channel stays, or B-format would lose an axis whenever the talker is in its null.
                if channel.harmful or number == self.reference or self.banned[number] >= self.hops:
                    self.banned[number] = self.hops + BAN_HOPS
            self.merits[number] = 0 if channel.harmful else MERIT_MEMORY * self.merits[number] + channel.speech_power
        self.reference = self._stand_in(channels) if self.demoted[0] > self.hops else 0
        return _reference_first(self.reference, [until <= self.hops for until in self.banned])

    def _stand_in(self, channels: list[Channel]) -> int:
        """The reference, while the first channel cannot be."""
        faults = np.maximum(self.demoted, self.hops) + [channel.harmful for channel in channels]
        sound = faults == faults.min()
        best = int(np.where(sound, self.merits, -1).argmax())
        stays = sound[self.reference] and self.merits[best] <= CLEARLY_BETTER * self.merits[self.reference]
        return self.reference if stays else best


def choose_channels(x: np.ndarray, y: np.ndarray, reference: int) -> list[int]:
    """The channels that a filter over all of a recording can use, with the one to follow first.

    `x` is (samples, channels) at 16 kHz, and `y` what the mono model made of each channel.
    """
    hops = [(x[start : start + HOP], y[start : start + HOP]) for start in range(0, len(x) - HOP + 1, HOP)]
    screen = Screen(x.shape[1])
    harmful, poor = np.zeros((2, x.shape[1]), int)  # in so many hops
    for heard, cleaned in hops:
        sizes = Sizes.of(heard)
        screen.learn(sizes, cleaned)
        channels = screen.judge(sizes)
        harmful += [channel.harmful for channel in channels]
        poor += [channel.poor and screen.hears_speech for channel in channels]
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


def _reference_first(reference: int, usable: Iterable[bool]) -> list[int]:
    return [reference, *(number for number, used in enumerate(usable) if used and number != reference)]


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
