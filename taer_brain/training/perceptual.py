"""Differentiable measures of what a listener notices, on power spectra of 32 ms frames at a 16 ms hop."""

import torch
from torch import Tensor, nn

from taer_brain.framing import RATE

BARK_BANDS = 42
LOUDNESS_EXPONENT = 0.23


def _root(x: Tensor, degree: float) -> Tensor:
    return (x + 1e-6) ** (1 / degree)


class Disturbance(nn.Module):
    """Loudness error on the Bark scale, after the ideas of ITU-T P.862: small errors are masked, added sound
    weighs more than missing sound, and the worst moments dominate. It is not an implementation of PESQ.
    """

    to_bark: Tensor
    to_thirds: Tensor
    width: Tensor
    threshold: Tensor
    speech_band: Tensor

    def __init__(self) -> None:
        super().__init__()
        frequency = torch.linspace(0, RATE / 2, 257)
        bark = 13 * torch.atan(0.00076 * frequency) + 3.5 * torch.atan((frequency / 7500) ** 2)
        member = nn.functional.one_hot((bark / bark[-1] * BARK_BANDS).long().clamp(max=BARK_BANDS - 1)).float()
        width = torch.gradient(bark)[0] @ member
        khz = (frequency @ member / member.sum(0)).clamp(min=30) / 1000
        quiet_db = 3.64 * khz**-0.8 - 6.5 * torch.exp(-0.6 * (khz - 3.3) ** 2)
        high_pass = frequency**4 / (frequency**4 + 100.0**4)
        third = (3 * torch.log2(frequency.clamp(min=1) / 150)).round()
        buffers = {
            "to_bark": member * high_pass[:, None] / width,
            "to_thirds": (third[:, None] == torch.arange(15)).float(),
            "width": width,
            "threshold": 10 ** ((2 * quiet_db - 10).clamp(-5, 60) / 10),
            "speech_band": ((frequency > 325) & (frequency < 3250)).float(),
        }
        for name, value in buffers.items():
            self.register_buffer(name, value, persistent=False)

    def forward(self, energy: Tensor, clean_energy: Tensor) -> Tensor:
        """(batch, frames, 257), with the mixture at unit RMS -> (batch,), in about the units of a PESQ score."""
        speech = (clean_energy @ self.speech_band).mean(1)[:, None, None]
        # Speech is heard at 79 dB. Where there is none, the mixture's level stands in.
        gain = 1.5e8 / speech.clamp(min=2.0)
        density, clean_density = self._adapt(energy @ self.to_bark * gain, clean_energy @ self.to_bark * gain)
        loudness, clean_loudness = self._loudness(density), self._loudness(clean_density)
        error = ((loudness - clean_loudness).abs() - 0.25 * torch.minimum(loudness, clean_loudness)).relu() * self.width
        excess = ((density + 50) / (clean_density + 50)) ** 1.2
        added = (error * excess.clamp(max=12) * (excess - 2).clamp(0, 1)).sum(2)
        both_ways = _root(error.square().sum(2) * self.width.sum(), 2)
        softness = ((clean_density.sum(2) + 1e5) / 1e7) ** 0.04
        return 0.1 * self._over_time(both_ways / softness) + 0.0309 * self._over_time(added / softness)

    def envelope_error(self, energy: Tensor, clean_energy: Tensor) -> Tensor:
        """(batch, frames, 257) -> (batch,): one minus the correlation of third-octave envelopes over 384 ms."""
        span = min(24, energy.shape[1])
        estimate, clean = ((x @ self.to_thirds).sqrt().unfold(1, span, 6) for x in (energy, clean_energy))
        active = clean.square().sum(2).mean(2) > 0.1
        estimate, clean = estimate - estimate.mean(3, keepdim=True), clean - clean.mean(3, keepdim=True)
        correlation = (estimate * clean).sum(3) / _root(estimate.square().sum(3) * clean.square().sum(3), 2)
        return ((1 - correlation).mean(2) * active).sum(1) / active.sum(1).clamp(min=1)

    def _adapt(self, density: Tensor, clean_density: Tensor) -> tuple[Tensor, Tensor]:
        """A listener gets used to a steady colour, and partly to changes of gain.

        Without this, faint noise in pauses weighs too much, and a model learns to cut into the speech.
        """
        speaking = (clean_density.sum(2, keepdim=True) > 1e7).float()
        colour, clean_colour = ((x * speaking).mean(1, keepdim=True) + 1000 for x in (density, clean_density))
        clean_density = clean_density * (colour / clean_colour).clamp(0.01, 100)
        heard, clean_heard = ((x * (x > self.threshold)).sum(2, keepdim=True) + 5000 for x in (density, clean_density))
        gain = clean_heard / heard
        gain = 0.8 * gain + 0.2 * torch.cat([gain[:, :1], gain[:, :-1]], 1)
        return density * gain.clamp(3e-4, 5), clean_density

    def _loudness(self, density: Tensor) -> Tensor:
        above = (0.5 + 0.5 * density / self.threshold) ** LOUDNESS_EXPONENT - 1
        return 0.1866 * (2 * self.threshold) ** LOUDNESS_EXPONENT * above.relu()

    @staticmethod
    def _over_time(disturbance: Tensor) -> Tensor:
        limited = 45 * torch.tanh(disturbance / 45)
        syllables = _root(limited.unfold(1, min(20, limited.shape[1]), 10).pow(6).mean(2), 6)
        return _root(syllables.square().mean(1), 2)
