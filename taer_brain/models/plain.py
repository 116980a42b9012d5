"""Baselines without a Taylor series: a masking network, and any module from waveform to waveform."""

from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.framing import BINS, RATE
from taer_brain.models.beam import steer
from taer_brain.models.layers import Chain, Recurrent
from taer_brain.models.polar import log_size
from taer_brain.models.state import State
from taer_brain.models.stft import compress, magnitude, to_hops
from taer_brain.models.taylor import Series, Start, TaylorNet, check_settings
from taer_brain.models.unet import start_small


class _Mask(nn.Module):
    def __init__(self, channels: int, causal: bool, width: int, layers: int) -> None:
        super().__init__()
        self.input = nn.Linear(channels * BINS, width)
        self.recurrence = Chain(Recurrent(nn.LSTM, width, width, causal) for _ in range(layers))
        self.output = nn.Linear(width, BINS)
        start_small(self.output, gains=BINS)

    def forward(self, spectrum: Tensor, state: State) -> Start:
        sizes = log_size(magnitude(spectrum)).reshape(-1, spectrum.shape[1], self.input.in_features)
        hidden = self.recurrence(self.input(sizes), state)
        mask = self.output(hidden).sigmoid()
        return Start(mask[:, :, None] * steer(spectrum, None), hidden)


class MaskNet(TaylorNet):
    """LSTMs on log magnitudes give one real gain per bin. As a model of order 0, it streams and exports."""

    def __init__(self, channels: int = 1, causal: bool = True, *, width: int = 256, layers: int = 2) -> None:
        check_settings(0, channels, causal=causal)
        super().__init__(_Mask(channels, causal, width, layers), [], channels, causal)


class _Unchanged(nn.Module):
    def forward(self, spectrum: Tensor, state: State) -> Start:
        return Start(steer(spectrum, None), spectrum)


class WaveformModel(TaylorNet):
    """Lets our losses, tests and tools take any module from (batch, samples[, channels]) to (batch, samples).

    The module may return a tuple that starts with the waveform, as SpeechBrain's do. It sees whole utterances.
    """

    def __init__(self, network: nn.Module, channels: int) -> None:
        super().__init__(_Unchanged(), [], channels, causal=False)
        self.network = network

    def analyse(
        self, waveform: Tensor, lengths: Tensor | None = None, order: int | Tensor | None = None, *, rate: int = RATE
    ) -> Series:
        series = super().analyse(waveform, lengths, order, rate=rate)
        output = self.network(waveform.flatten(1) if self.channels == 1 else waveform)
        output = output[0] if isinstance(output, tuple) else output
        if output.shape != waveform.shape[:2]:
            raise InputError(
                f"{type(self.network).__name__} turns {tuple(waveform.shape)} into {tuple(output.shape)}; "
                "a model must return (batch, samples), as long as its input"
            )
        hops = to_hops(output.float()[..., None])
        estimate = compress(self.stft(hops, State())[:, :, 0] / series.level.clamp(min=1e-10))
        delayed = hops[:, :, 0].roll(1, 0)  # the last hop is padding
        return series._replace(hops=delayed, estimate=estimate, terms=[estimate])


def as_enhancer(model: nn.Module, channels: int) -> TaylorNet:
    if not isinstance(model, nn.Module):
        raise InputError(f"model must be a torch module, such as !new:taer_brain.models.TaEr, not {model!r}")
    return model if isinstance(model, TaylorNet) else WaveformModel(model, channels)


class WithSpectrum(nn.Module):
    """Returns the waveform and its compressed spectrum, the pair that SpeechBrain's `WaveformEnhancement` expects."""

    def __init__(self, model: nn.Module, channels: int = 1) -> None:
        super().__init__()
        self.model = as_enhancer(model, channels)

    def forward(self, noisy: Tensor) -> tuple[Tensor, Tensor]:
        series = self.model.analyse(noisy)
        return series.waveform(noisy.shape[1]), series.estimate.transpose(0, 1)
