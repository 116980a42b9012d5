"""The Taylor recursion, and the path from waveform to waveform that every model shares."""

from collections.abc import Callable, Iterable
from math import factorial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from taer_brain.errors import InputError, check_order
from taer_brain.framing import (
    BINS,
    FRAMES_PER_SECOND,
    FULL_BAND_RATES,
    FULL_BINS,
    HOP,
    LATE_HOPS,
    OVERLAP_SECONDS,
    RATE,
)
from taer_brain.models.beam import steer
from taer_brain.models.late import LateOrder
from taer_brain.models.state import State
from taer_brain.models.stft import STFT, Level, compress, expand, frame_count, to_hops

SILENCE_POWER = 1e-20
WRONG_LENGTHS = "lengths must hold one value from 0 to 1 per utterance: its share of the padded length"


class Start(NamedTuple):
    """What a zero-order module returns.

    `term` is H(0) and `features` is R. Terms are compressed spectra, (time, batch, 2, bins), unless
    `to_spectrum` is given: then they are anything that this linear function turns into one.
    """

    term: Tensor
    features: Tensor
    to_spectrum: Callable[[Tensor], Tensor] = lambda term: term


class Series(NamedTuple):
    """One pass through a model."""

    hops: Tensor  # the output, one hop late: (time, batch, hop)
    noisy: Tensor  # the level-free, compressed input: (time, batch, channels, 2, bins)
    estimate: Tensor  # the sum of the series, in the same domain: (time, batch, 2, bins)
    level: Tensor  # what that domain was divided by, before compression: (time, batch, 1, 1)
    terms: list[Tensor]  # H(0) to H(Q), for `to_spectrum`
    to_spectrum: Callable[[Tensor], Tensor]
    speech: Tensor | None = None  # the logit of speech in each frame, (time, batch, 1), if the model has a detector
    earlier: tuple[Any, ...] = ()  # the `Series` of the passes that steered this one's beam
    lag: int = 0  # the further hops by which `hops`, `noisy`, `estimate` and `level` are late

    def caught_up(self) -> "Series":
        """Without the frames that a late order gave before the first, and the speech of those that it still holds."""
        if not self.lag:
            return self
        hops, noisy, estimate, level = (x[self.lag :] for x in self[:4])
        speech = None if self.speech is None else self.speech[: -self.lag]
        return self._replace(hops=hops, noisy=noisy, estimate=estimate, level=level, speech=speech, lag=0)

    def waveform(self, samples: int) -> Tensor:
        """The output without its delay: (batch, samples)."""
        return self.hops[1:].transpose(0, 1).flatten(1)[:, :samples]


class TaylorNet(nn.Module):
    """An enhancer whose estimate is a zero-order term plus one correction per surrogate.

    `zero_order(spectrum, state)` maps (time, batch, channels, 2, bins) to a `Start`.
    `surrogate(term, features, state)` returns P_q and the features for the next order.
    `backward` joins the sum with that of a second series, as `Backward` does.
    `post_filter(estimate, spectrum, state)` may change the result.
    `detector(features)` gives the logit of speech, and `top_band` the gains above 8 kHz, as `TopBand` does.
    `late` is one more order, which delays the output. It runs when `order` names it, or by default if `nearest`.
    """

    nearest = False  # it keeps only the nearest voice
    is_dry = False  # it is known to remove a room's echo
    beams = 0  # above zero, it hears its channels through spatial filters, and so takes any number
    overlap_seconds = OVERLAP_SECONDS  # of the windows of a long file, if it is not causal

    def __init__(
        self,
        zero_order: nn.Module,
        surrogates: Iterable[nn.Module],
        channels: int = 1,
        causal: bool = True,
        post_filter: nn.Module | None = None,
        *,
        detector: nn.Module | None = None,
        top_band: nn.Module | None = None,
        backward: nn.Module | None = None,
        late: LateOrder | None = None,
    ) -> None:
        super().__init__()
        self.channels = channels
        self.inputs = channels  # what `run` takes
        self.causal = causal
        self.level = Level()
        self.stft = STFT()
        self.zero_order = zero_order
        self.surrogates = nn.ModuleList(surrogates)
        self.post_filter = post_filter
        self.detector = detector
        self.top_band = top_band
        self.backward = backward
        self.late = late

    @property
    def order(self) -> int:
        return len(self.surrogates)

    @property
    def highest_order(self) -> int:
        """With the late one."""
        return self.order + (self.late is not None)

    @property
    def late_order(self) -> int | None:
        return None if self.late is None else self.highest_order

    def chosen_order(self, order: int | None) -> int:
        check_order(order, self.highest_order)
        return order if order is not None else self.highest_order if self.nearest else self.order

    def lag(self, order: int | Tensor | None) -> int:
        """The hops that the output waits for at this order. In training, all examples of a batch wait."""
        waits = self.late is not None and (isinstance(order, Tensor) or self.chosen_order(order) > self.order)
        return LATE_HOPS if waits else 0

    @property
    def device(self) -> torch.device:
        return self.level.weights.device

    @property
    def rates(self) -> tuple[int, ...]:
        """The sample rates that the model takes as they are."""
        return (RATE,) if self.top_band is None else FULL_BAND_RATES

    def forward(
        self, waveform: Tensor, lengths: Tensor | None = None, order: int | None = None, *, rate: int = RATE
    ) -> Tensor:
        """(batch, samples[, channels]) at one of `rates` -> (batch, samples).

        `lengths` are relative, as in SpeechBrain; padding comes back as zeros. `order` cuts the series.
        """
        check_lengths(lengths)
        output = self.analyse(waveform, lengths, order, rate=rate).waveform(waveform.shape[1])
        return output if lengths is None else output * sample_mask(output, lengths)

    def terms(self, waveform: Tensor, lengths: Tensor | None = None) -> Tensor:
        """H(q) / q! as complex, compressed spectra at the input's level: (order + 1, batch, frames, bins).

        A late order is not among them.
        """
        check_lengths(lengths)
        series = self.analyse(waveform, lengths, self.order)
        spectra = [series.to_spectrum(term) / factorial(q) for q, term in enumerate(series.terms)]
        real, imaginary = (torch.stack(spectra) * series.level.sqrt()).transpose(1, 2).unbind(-2)
        return torch.complex(real, imaginary)

    def analyse(
        self, waveform: Tensor, lengths: Tensor | None = None, order: int | Tensor | None = None, *, rate: int = RATE
    ) -> Series:
        """Run whole utterances. A tensor gives each its own order, for training."""
        if waveform.dim() == 2:
            waveform = waveform[..., None]
        if waveform.dim() != 3 or not (self.beams or waveform.shape[2] == self.channels):
            raise InputError(
                f"this model needs {self.channels} channel(s) as (batch, samples, {self.channels}), "
                f"but got the shape {tuple(waveform.shape)}"
            )
        self.check_rate(rate)
        return self._whole(waveform, lengths, order, rate)

    def _whole(self, waveform: Tensor, lengths: Tensor | None, order: int | Tensor | None, rate: int) -> Series:
        state, hop = State(), rate // FRAMES_PER_SECOND
        if lengths is not None:
            mask = sample_mask(waveform, lengths)
            waveform = waveform.masked_fill(~mask[..., None], 0)
            state.frames = frame_count(mask.sum(1), hop)
        return self.run(to_hops(waveform.float(), hop, self.lag(order)), state, order).caught_up()

    def step(self, hops: Tensor, state: State, order: int | Tensor | None = None) -> Series:
        """Continue a stream with 10 ms hops, (time, batch, channels, hop). Pass the same `state` each time."""
        if not self.causal:
            raise InputError("a non-causal model cannot stream; give it whole utterances, or use a causal model")
        self.check_rate(int(hops.shape[3]) * FRAMES_PER_SECOND)
        return self.run(hops, state, order)

    def run(self, hops: Tensor, state: State, order: int | Tensor | None) -> Series:
        """`step` without its checks. In a non-causal model, what looks ahead sees no further than these hops."""
        if not isinstance(order, Tensor):
            order = self.chosen_order(order)
        top_bins, lag = int(hops.shape[3]) - HOP, self.lag(order)
        full_precision = torch.autocast(hops.device.type, enabled=False)
        with full_precision:
            offset, power = self.level(hops, state)
            divisor = (power + SILENCE_POWER).sqrt()
            level = state.level = power / divisor  # exactly zero for silence
            spectrum = self.stft(hops - offset, state) / divisor[..., None]
            low, top = spectrum.split([BINS, top_bins], 4) if top_bins else (spectrum, None)
            noisy = compress(low)

        term, features, to_spectrum = self.zero_order(noisy, state)
        terms, stages, total = sum_series(self.surrogates, term, features, state, order)
        estimate = to_spectrum(total).float()
        if self.backward is not None:
            estimate = self.backward(estimate, steer(noisy, None), level, state, order)
        if self.post_filter is not None:
            estimate = self.post_filter(estimate, noisy, state)
        speech = None if self.detector is None else self.detector(features).float()
        if lag and self.late is not None:
            estimate, term = self.late(estimate, steer(noisy, None), stages[-1], state)
            estimate = estimate + _up_to(order, self.highest_order, term)
            noisy, level = self.late.held("noisy", noisy, state), self.late.held("level", level, state)
            if top is not None:
                low, top = self.late.held("spectrum", spectrum, state).split([BINS, top_bins], 4)

        with full_precision:
            enhanced = expand(estimate)
            if top is not None:
                enhanced = self._with_top(enhanced, steer(low, None), steer(top, None), state)
            output = self.stft.inverse(enhanced * level, state)
        return Series(output, noisy, estimate, level, terms, to_spectrum, speech, lag=lag)

    def _with_top(self, enhanced: Tensor, low: Tensor, top: Tensor, state: State) -> Tensor:
        assert self.top_band is not None
        bins = int(top.shape[3])
        missing = FULL_BINS - BINS - bins
        gains = self.top_band(low, enhanced, nn.functional.pad(top, (0, missing)) if missing else top, state)
        return torch.cat([enhanced, top * (gains[..., :bins] if missing else gains)], 3)

    def check_rate(self, rate: int) -> None:
        if rate not in self.rates:
            raise InputError(f"this model takes {', '.join(map(str, self.rates))} Hz, not {rate}; resample the audio")


def sum_series(
    surrogates: nn.ModuleList, term: Tensor, features: Tensor, state: State, order: int | Tensor | None
) -> tuple[list[Tensor], list[Tensor], Tensor]:
    """From H(0) and R: H(0) to H(Q), the features after each, and the sum of the series."""
    terms, stages, total = [term], [features], term
    for q, surrogate in enumerate(surrogates[:order] if isinstance(order, int) else surrogates, 1):
        derivative, features = surrogate(term, features, state)
        term = derivative if q == 1 else _times(q - 1, term) + derivative
        terms.append(term)
        stages.append(features)
        total = total + _times(1 / factorial(q), _up_to(order, q, term))
    return terms, stages, total


def _up_to(order: int | Tensor | None, q: int, term: Tensor) -> Tensor:
    """Order q's term, as zero for the utterances that are cut below it."""
    return term * (order >= q).reshape(1, -1, 1, 1) if isinstance(order, Tensor) else term


def _times(factor: float, x: Tensor) -> Tensor:
    """A product by one would still cost a live stream a node of its graph."""
    return x if factor == 1 else factor * x


def check_lengths(lengths: Tensor | None) -> None:
    """Reading the values makes the host wait for a GPU, so a training step goes without this."""
    if lengths is not None and not ((lengths >= 0) & (lengths <= 1)).all():
        raise InputError(WRONG_LENGTHS)


def sample_mask(waveform: Tensor, lengths: Tensor) -> Tensor:
    """(batch, samples, ...) and relative lengths -> (batch, samples), true for real samples."""
    if lengths.shape != waveform.shape[:1]:
        raise InputError(WRONG_LENGTHS)
    # Whole numbers, since a float32 cannot count the samples of a long file and not every device has float64.
    shares = (lengths.to(waveform.device) * 2.0**30).long()
    samples = (shares * waveform.shape[1] + 2**29) >> 30
    return torch.arange(waveform.shape[1], device=waveform.device) < samples[:, None]


def check_count(name: str, value: int, least: int) -> None:
    if type(value) is not int or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_settings(order: int, channels: int, **switches: bool) -> None:
    """Refuse what a command line easily gets wrong, such as the true string "no"."""
    check_count("order", order, 0)
    check_count("channels", channels, 1)
    for name, value in switches.items():
        if not isinstance(value, bool):
            raise InputError(f"{name} must be True or False, not {value!r}")
