"""Training objectives. Each takes a model's `Series`, the target (batch, samples) and relative lengths."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS, HOP
from taer_brain.models.state import State
from taer_brain.models.stft import STFT, compress, frame_count, magnitude, power, to_hops
from taer_brain.models.taylor import Series, sample_mask
from taer_brain.training.perceptual import Disturbance

DETECTOR_WEIGHT = 0.02
PAUSE_WEIGHT = 3.0  # a quarter of the training frames are pauses, and about half of a call's
SPEAKING_POWER = 10**-2.5  # a hop's, against the mean of its utterance
AUDIBLE_POWER = 10**-2  # an utterance's, against its mixture's
WORD_GAP_HOPS = 25
SYLLABLE_SAMPLES = 12 * HOP
KEPT_AMPLITUDE = 0.7  # of a syllable: 3 dB under the target's
TOP_SPEECH_WEIGHT = 2.5  # at 1, speech above 8 kHz is cut in light noise; 5 gains no more


def speaking(target: Tensor) -> Tensor:
    """(batch, samples), with the mixture at unit RMS -> (batch, hops): one in speech and in the gaps between words."""
    powers = nn.functional.pad(target, (0, -target.shape[1] % HOP)).unflatten(1, (-1, HOP)).var(2)
    mean = powers.mean(1, keepdim=True)
    loud = ((powers > mean * SPEAKING_POWER) & (mean > AUDIBLE_POWER)).float()
    widened = nn.functional.max_pool1d(nn.functional.pad(loud, (WORD_GAP_HOPS - 1,) * 2), WORD_GAP_HOPS, 1)
    return -nn.functional.max_pool1d(-widened, WORD_GAP_HOPS, 1)


def _detection_error(logits: Tensor, target: Tensor, mask: Tensor) -> Tensor:
    labels, real = speaking(target), mask[:, ::HOP]
    errors = nn.functional.binary_cross_entropy_with_logits(logits[1:, :, 0].T, labels, reduction="none")
    return (errors * torch.where(labels > 0, 1.0, PAUSE_WEIGHT) * real).sum() / real.sum().clamp(min=1)


def _frame_mask(series: Series, target: Tensor, lengths: Tensor) -> Tensor:
    return State(frame_count(sample_mask(target, lengths).sum(1))).mask(series.level)


def _mixture_level(series: Series, mask: Tensor) -> Tensor:
    """The RMS of each utterance's reference channel, (1, batch, 1, 1). Unlike a model, a loss may look ahead."""
    energy = (power(series.noisy[:, :, 0]).square().mean(-1, keepdim=True) * series.level.square() * mask).sum(0)
    return (energy / mask.sum(0))[None].sqrt().clamp(min=1e-8).detach()


def _level_db(x: Tensor, mask: Tensor) -> Tensor:
    """Of each row, with the mixture at unit RMS. What is too faint to be a talker hardly counts."""
    return 10 * torch.log10(x.square().sum(1) / mask.sum(1).clamp(min=1) + AUDIBLE_POWER)


def _lost_voice(estimate: Tensor, target: Tensor, mask: Tensor) -> Tensor:
    """By what share a syllable falls short of its target, on average. Unlike decibels, that has a slope at silence."""
    both = torch.stack([estimate, target])
    syllables = nn.functional.pad(both, (0, -target.shape[1] % SYLLABLE_SAMPLES)).unflatten(2, (-1, SYLLABLE_SAMPLES))
    kept, wanted = (syllables.square().mean(3) + 1e-10).sqrt()
    lost = (KEPT_AMPLITUDE * wanted - kept).relu() / (wanted + AUDIBLE_POWER**0.5)
    return lost.sum() * SYLLABLE_SAMPLES / mask.sum().clamp(min=1)


class SpectrumLoss(nn.Module):
    """The paper's: half the squared error of the compressed real and imaginary parts, half that of the magnitudes.

    Each utterance counts at unit RMS, and padding does not count.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stft = STFT()

    def forward(self, series: Series, target: Tensor, lengths: Tensor) -> Tensor:
        mask = _frame_mask(series, target, lengths)
        level = _mixture_level(series, mask)
        clean = compress(self.stft(to_hops(target[..., None]), State())[:, :, 0] / level)
        estimate = series.estimate * (series.level / level).sqrt()
        parts = (estimate - clean).square().mean((2, 3), keepdim=True)
        sizes = (magnitude(estimate) - magnitude(clean)).square().mean(3, keepdim=True)
        return ((parts + sizes) / 2 * mask).sum() / mask.sum()


class ListeningLoss(nn.Module):
    """Ours, on the output waveform: strongly compressed spectra, the SNR and a model of audible disturbance.

    It also trains the model's speech detector, if there is one.
    Where the target's phase cannot be known, as behind a room's echo, the other terms reward a quiet output.
    `level_weight`, per dB, holds the output at the target's level, and a low `complex_share` keeps its treble.
    Where a sound could be song or an instrument, they bet on the likelier. `lost_voice_weight` favours keeping it.
    """

    window: Tensor

    def __init__(
        self,
        exponent: float = 0.3,
        complex_share: float = 0.3,
        snr_weight: float = 0.012,
        perceptual_weight: float = 0.15,
        envelope_weight: float = 0.8,
        level_weight: float = 0.0,
        lost_voice_weight: float = 0.0,
    ) -> None:
        super().__init__()
        self.exponent = exponent
        self.complex_share = complex_share
        self.snr_weight = snr_weight
        self.perceptual_weight = perceptual_weight
        self.envelope_weight = envelope_weight
        self.level_weight = level_weight
        self.lost_voice_weight = lost_voice_weight
        self.disturbance = Disturbance()
        window = torch.hann_window(512)
        self.register_buffer("window", window / window.norm(), persistent=False)

    def forward(self, series: Series, target: Tensor, lengths: Tensor) -> Tensor:
        mask = sample_mask(target, lengths)
        scale = mask / _mixture_level(series, _frame_mask(series, target, lengths)).reshape(-1, 1)
        estimate, target = series.waveform(target.shape[1]) * scale, target * scale
        (parts, energy), (clean_parts, clean_energy) = self._spectrum(estimate), self._spectrum(target)

        factor, clean_factor = ((x.log() * ((self.exponent - 1) / 2)).exp() for x in (energy, clean_energy))
        size, clean_size = energy.sqrt() * factor, clean_energy.sqrt() * clean_factor
        # The squared complex error is that of the magnitudes plus a term for the angle between the two.
        angle = size * clean_size - (parts * clean_parts).sum(0) * factor * clean_factor
        loss = ((size - clean_size).square() + 2 * self.complex_share * angle).mean() / mask.float().mean()

        # The floor lies 35 dB under the mixture, so that clean and noise-only examples cannot dominate.
        error = (estimate - target).square().sum(1) / mask.sum(1).clamp(min=1)
        loss = loss + self.snr_weight * 10 * torch.log10(1 + error / 3e-4).mean()
        if self.perceptual_weight:
            loss = loss + self.perceptual_weight * self.disturbance(energy, clean_energy).mean()
        if self.envelope_weight:
            loss = loss + self.envelope_weight * self.disturbance.envelope_error(energy, clean_energy).mean()
        if self.level_weight:
            loss = loss + self.level_weight * (_level_db(estimate, mask) - _level_db(target, mask)).abs().mean()
        if self.lost_voice_weight:
            loss = loss + self.lost_voice_weight * _lost_voice(estimate, target, mask)
        if series.speech is not None:
            loss = loss + DETECTOR_WEIGHT * _detection_error(series.speech, target, mask)
        return loss

    def _spectrum(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, samples) -> real and imaginary parts, (2, batch, frames, 257), and their power."""
        frames = nn.functional.pad(x, (256, 256)).unfold(1, 512, 256) * self.window
        parts = torch.view_as_real(torch.fft.rfft(frames)).permute(3, 0, 1, 2).contiguous()
        return parts, (parts * parts).sum(0) + 1e-8


class TopBandLoss(nn.Module):
    """For rates above 16 kHz: the error of the magnitudes above 8 kHz, strongly compressed and as an SNR."""

    def __init__(self, exponent: float = 0.3, lost_speech_weight: float = 3.0, snr_weight: float = 0.002) -> None:
        super().__init__()
        self.exponent = exponent
        self.lost_speech_weight = lost_speech_weight
        self.snr_weight = snr_weight

    def forward(self, series: Series, target: Tensor, lengths: Tensor) -> Tensor:
        hop = series.hops.shape[2]
        window = torch.hann_window(2 * hop, device=target.device) * HOP**0.5 / hop
        level = _mixture_level(series, torch.ones_like(series.level)).reshape(-1, 1)
        # The level is that of the lower band, which may be silent under a loud whine.
        level = torch.maximum(level, series.level.mean(0).reshape(-1, 1))
        both = torch.stack([series.waveform(target.shape[1]), target]) * sample_mask(target, lengths) / level
        spectra = torch.fft.rfft(both.unfold(2, 2 * hop, hop) * window)[..., BINS:]
        powers = spectra.real.square() + spectra.imag.square() + 1e-7
        size, clean_size = powers ** (self.exponent / 2)
        error = size - clean_size
        loss = (error.square() * torch.where(error < 0, self.lost_speech_weight, 1.0)).mean()
        # A whine fills few bins, so it only counts in a measure of power. The floor lies 40 dB under the mixture.
        residue = (powers[0].sqrt() - powers[1].sqrt()).square().mean(2)
        loss = loss + self.snr_weight * 10 * torch.log10(1 + residue / 1e-4).mean()
        # Speech is faint up here, so its loss only counts against its own power. That floor lies 25 dB under it.
        floor = 3e-3 * powers[1].mean((1, 2)) + 1e-6
        against_speech = 10 * torch.log10(1 + residue.mean(1) / floor).mean()
        return loss + TOP_SPEECH_WEIGHT * self.snr_weight * against_speech
