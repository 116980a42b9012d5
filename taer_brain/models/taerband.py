"""TaErBand: our member of the family, made to learn on a small budget.

Its orders share their weights across frequency bands and output a filter, not a spectrum. Every term filters
the same frames, so the series is summed on the coefficients and the filter is applied once.
"""

from collections.abc import Callable
from functools import partial
from math import factorial

import torch
from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.framing import BINS
from taer_brain.models.backward import Backward
from taer_brain.models.bands import BAND_SLOTS, BAND_VIEW, BANDS, SLOTS, Bands
from taer_brain.models.beam import steer
from taer_brain.models.blocks import LOG_FLOOR, BandBlock
from taer_brain.models.guided import guided_series
from taer_brain.models.late import LateOrder
from taer_brain.models.layers import Recurrent, RunningMean, zeroed
from taer_brain.models.look_ahead import LookAhead
from taer_brain.models.nearest import Nearest
from taer_brain.models.state import State
from taer_brain.models.stft import hop_phase, magnitude, times_i
from taer_brain.models.taylor import Series, Start, TaylorNet, check_count, check_settings, sample_mask
from taer_brain.models.top_band import TopBand
from taer_brain.spatial.guide import SIGNALS

MEAN_DECAY = 0.99  # per frame: a memory of one second


class BandSurrogate(nn.Module):
    """P_q, as filter coefficients for each slot."""

    def __init__(self, q: int, width: int, taps: int, causal: bool) -> None:
        super().__init__()
        self.block = BandBlock(width, causal)
        self.output = zeroed(nn.Linear(width, BAND_SLOTS * 2 * taps))
        # With these two an untrained order adds nothing to the series, and all orders learn equally fast.
        self.echo = nn.Parameter(torch.full((BAND_SLOTS * 2 * taps,), 1.0 - q)) if q > 1 else None
        self.scale = factorial(q)

    def forward(self, term: Tensor, features: Tensor, state: State) -> tuple[Tensor, Tensor]:
        features = self.block(features, state)
        # On the weights, the scale costs a graph nothing.
        derivative = nn.functional.linear(features, self.scale * self.output.weight, self.scale * self.output.bias)
        return derivative.float() if self.echo is None else derivative + self.echo * term, features


class Taps(nn.Module):
    """The frames that a filter weighs: the current one, those before it, and each times the imaginary unit."""

    hop_phase: Tensor

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count
        self.register_buffer("hop_phase", hop_phase(), persistent=False)

    def forward(self, spectrum: Tensor, state: State) -> Tensor:
        """(time, batch, 2, BINS) -> (time, batch, 2 * count, 2, BINS)."""
        taps = [torch.cat([spectrum, times_i(spectrum)], 2)]
        for lag in range(1, self.count):
            taps.append(state.with_past(self, f"lag{lag}", taps[-1] * self.hop_phase, 1)[:-1])
        return torch.cat(taps, 2).reshape(-1, spectrum.shape[1], 2 * self.count, 2, BINS)


class Spatial(nn.Module):
    """What the other microphones add. It starts at zero, so mono weights are a valid start for the rest."""

    def __init__(self, channels: int, width: int, taps: int, causal: bool, filter_and_sum: bool) -> None:
        super().__init__()
        self.bands = Bands()
        self.cues = zeroed(nn.Linear(BAND_VIEW * 3 * (channels - 1), width))
        self.block = BandBlock(width, causal) if filter_and_sum else None
        if filter_and_sum:
            self.weights = zeroed(nn.Linear(width, BAND_SLOTS * 2 * channels))
            self.feedback = zeroed(nn.Linear(BAND_VIEW * 3, width))
            self.taps = Taps(taps)

    def forward(self, spectrum: Tensor, features: Tensor, taps: Tensor, state: State) -> tuple[Tensor, Tensor]:
        """The band features with spatial cues added, and the taps of the beam if there is one."""
        features = features + self.cues(self._compare(spectrum[:, :, 1:], spectrum[:, :, :1]))
        if self.block is None:
            return features, taps
        weights = self.bands.join(self.weights(self.block(features, state)))
        beam = steer(spectrum, weights.reshape(-1, *spectrum.shape[1:]))
        features = features + self.feedback(self._compare(beam[:, :, None], spectrum[:, :, :1]))
        return features, self.taps(beam, state)

    def _compare(self, others: Tensor, reference: Tensor) -> Tensor:
        """Phase and level of each channel against the reference, by band."""
        own, base = magnitude(others), magnitude(reference)
        cross = [(others * x).sum(3, keepdim=True) for x in (reference, times_i(reference))]
        cues = torch.cat([*cross, own * own - base * base], 3) / (own * own + base * base + LOG_FLOOR**2)
        return self.bands.split(self.bands.pool(2 * cues.flatten(2, 3)))


class BandZeroOrder(nn.Module):
    """A full-band LSTM gives the gain. Its output and a close view of each band are the orders' features."""

    identity: Tensor

    def __init__(
        self, width: int, full_width: int, taps: int, causal: bool, spatial: Spatial | None, nearest: bool = False
    ) -> None:
        super().__init__()
        self.bands = Bands()
        self.taps = Taps(taps)
        self.spatial = spatial
        self.mean = RunningMean(SLOTS, MEAN_DECAY)
        self.full_in = nn.Linear(2 * SLOTS, full_width)
        self.full = Recurrent(nn.LSTM, full_width, full_width, causal)
        self.gain = nn.Linear(full_width, SLOTS)
        self.full_out = nn.Linear(full_width, BANDS * width // 4)
        self.band_in = nn.Linear(BAND_VIEW * (2 * taps + 1) + width // 4, width, bias=False)
        self.position = nn.Parameter(0.1 * torch.randn(BANDS, width))
        self.nearest = Nearest(full_width, SLOTS + self.full_out.out_features) if nearest else None
        identity = torch.zeros(1, 1, BANDS, BAND_SLOTS, 2 * taps)
        identity[..., 0] = 1
        self.register_buffer("identity", identity.flatten(3), persistent=False)

    def forward(self, spectrum: Tensor, state: State) -> Start:
        reference = steer(spectrum, None)
        taps = self.taps(reference, state)
        size = magnitude(reference)
        # Each past frame against this one: its length is the change of level, its angle the frequency.
        change = (taps[:, :, 2:] * reference[:, :, None]).sum(3) / (size * size + LOG_FLOOR**2)
        slots = self.bands.pool(torch.cat([size, (size + LOG_FLOOR).log() + 1, change.tanh()], 2))
        # Against its recent mean, a slot's level is close to an SNR, whatever the noise's colour.
        log_size = slots[:, :, 1]
        positive = log_size.float() + 3
        excess = (2 * (positive - self.mean(positive, state))).to(slots.dtype)
        slots = torch.cat([slots, excess[:, :, None]], 2)

        full = self.full(self.full_in(torch.cat([log_size, excess], 2)), state)
        logits, context = self.gain(full), self.full_out(full)
        if self.nearest is not None:
            change = self.nearest(slots[:, :, 0] * logits.sigmoid(), full, state)
            logits, context = logits + change[:, :, :SLOTS], context + change[:, :, SLOTS:]
        gain = logits.sigmoid().reshape(-1, full.shape[1], SLOTS, 1)
        context = context.reshape(-1, full.shape[1], BANDS, self.full_out.out_features // BANDS)
        features = self.band_in(torch.cat([self.bands.split(slots), context], 3)) + self.position.to(context.dtype)
        if self.spatial is not None:
            features, taps = self.spatial(spectrum, features, taps, state)

        def apply_filter(term: Tensor) -> Tensor:
            return (self.bands.join(term, gain).float()[:, :, :, None] * taps).sum(2)

        # Broadcasting does the same, and spares a graph with a free batch seven nodes.
        identity = self.identity if torch.jit.is_tracing() else self.identity.expand(-1, full.shape[1], -1, -1)
        return Start(identity, features, apply_filter)


def _backward(order: int, width: int, full_width: int, taps: int) -> Backward:
    zero_order = BandZeroOrder(width, full_width, taps, causal=True, spatial=None)
    surrogates = [BandSurrogate(q, width, taps, causal=True) for q in range(1, order + 1)]
    return Backward(zero_order, surrogates, width)


class TaErBand(TaylorNet):
    """The model behind the shipped weights. `surrogate` makes one module per order, in place of ours.

    `full_band` adds the gains above 8 kHz, and `detect_speech` a speech probability per frame.
    `late_order` adds order Q + 1, which looks 20 ms ahead, and `nearest` a memory of the loudest voice.
    `both_ways` adds a second series that runs backward in time, and `look_ahead` blocks make a last correction that
    looks both ways. With either, the model no longer streams.
    With `beams` it hears an array through so many spatial filters in turn, each steered by its last estimate.
    """

    def __init__(
        self,
        order: int = 3,
        channels: int = 1,
        causal: bool = True,
        *,
        width: int = 40,
        full_width: int = 128,
        taps: int = 2,
        filter_and_sum: bool = False,
        full_band: bool = False,
        detect_speech: bool = False,
        late_order: bool = False,
        nearest: bool = False,
        both_ways: bool = False,
        look_ahead: int = 0,
        beams: int = 0,
        zero_order: nn.Module | None = None,
        surrogate: Callable[[], nn.Module] | None = None,
    ) -> None:
        switches = {"filter_and_sum": filter_and_sum, "full_band": full_band, "detect_speech": detect_speech}
        switches |= {"late_order": late_order, "nearest": nearest}
        check_settings(order, channels, causal=causal, both_ways=both_ways, **switches)
        check_count("width", width, 4)
        check_count("full_width", full_width, 2)
        check_count("taps", taps, 1)
        check_count("look_ahead", look_ahead, 0)
        check_count("beams", beams, 0)
        if beams and (channels == 1 or full_band or detect_speech):
            raise InputError("beams need an array; give two channels or more, and neither full_band nor detect_speech")
        streams = causal and not (both_ways or look_ahead or beams)
        if late_order and not streams:
            raise InputError("late_order is for a model that streams, and this one looks ahead anyway; turn it off")
        inputs = SIGNALS if beams else channels
        if zero_order is None:
            spatial = Spatial(inputs, width, taps, causal, filter_and_sum) if inputs > 1 else None
            zero_order = BandZeroOrder(width, full_width, taps, causal, spatial, nearest)
        surrogates = [surrogate() if surrogate else BandSurrogate(q, width, taps, causal) for q in range(1, order + 1)]
        detector = nn.Sequential(nn.Flatten(2), zeroed(nn.Linear(BANDS * width, 1))) if detect_speech else None
        top_band = TopBand() if full_band else None
        last = LookAhead(look_ahead) if look_ahead else None
        backward = _backward(order, width, full_width, taps) if both_ways else None
        late = LateOrder(width) if late_order else None
        parts = {"detector": detector, "top_band": top_band, "backward": backward}
        super().__init__(zero_order, surrogates, channels, streams, last, late=late, **parts)
        self.beams, self.inputs, self.nearest = beams, inputs, nearest

    def _whole(self, waveform: Tensor, lengths: Tensor | None, order: int | Tensor | None, rate: int) -> Series:
        network = partial(super()._whole, lengths=lengths, order=order, rate=rate)
        if not self.beams:
            return network(waveform)
        counts = sample_mask(waveform, torch.ones(len(waveform)) if lengths is None else lengths).sum(1).tolist()
        # Every pass after the first has the same task, so training needs only one of them.
        return guided_series(network, waveform, counts, 1 if self.training else self.beams)
