"""The paper's analyses of how the estimate changes from order to order. Long recordings go in windows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch

from taer_brain.evaluation.figures import Picture, magnitudes
from taer_brain.evaluation.recordings import Recording, pieces, windows
from taer_brain.framing import BINS, HOP, RATE
from taer_brain.models import State, TaylorNet
from taer_brain.models.stft import STFT, compress, to_hops

# Samples before and after a stretch. A model's level looks back four seconds.
CONTEXT = (4 * RATE, RATE)


@torch.inference_mode()
def draw_terms(model: TaylorNet, noisy: Recording, channel: int = 0) -> dict[str, Picture]:
    """Spectrograms of (samples, channels) before and after, and of each term between. A mono model gets `channel`."""
    pictures: dict[str, Picture] = {}
    for window, own in windows(noisy, *CONTEXT):
        batch = torch.from_numpy(window if model.channels > 1 else window[:, [channel]])[None]
        spectra = {"Input" + f", channel {channel}" * (window.shape[1] > 1): magnitudes(window[:, channel])}
        # Squaring undoes the compression, and the model's transform has a window of unit energy.
        terms = model.terms(batch)[:, 0].abs().square().transpose(1, 2) * HOP**0.5
        spectra |= {f"H({q}) / {q}!": term.numpy() for q, term in enumerate(terms)}
        spectra["Enhanced"] = magnitudes(model(batch)[0].numpy())
        for title, spectrum in spectra.items():
            pictures.setdefault(title, Picture(len(noisy))).add(spectrum[:, own.start // HOP : -(-own.stop // HOP)])
    return pictures


@torch.inference_mode()
def analyse_orders(
    cuts: Sequence[tuple[TaylorNet, int]], pairs: Iterable[tuple[Recording, Recording]]
) -> dict[str, Any]:
    """Mean squared errors of the compressed spectra, over (noisy, clean) pairs scaled to a mixture of unit RMS.

    `error` is each cut's against the target, per frequency. `remainder` is that between a cut and the next.
    """
    stft, frames = STFT(), 0
    error, remainder = torch.zeros(len(cuts), BINS).double(), torch.zeros(len(cuts) - 1).double()
    for noisy, clean in pairs:
        power = sum(np.square(piece[:, 0], dtype=np.float64).sum() for piece in pieces(noisy)) / len(noisy)
        for (window, own), (target, _) in zip(windows(noisy, *CONTEXT), windows(clean, *CONTEXT), strict=True):
            x = torch.from_numpy(window)[None]
            signals = torch.cat([*(model(x, order=order) for model, order in cuts), torch.from_numpy(target)[None]])
            scaled = signals[:, own] / max(float(power) ** 0.5, 1e-10)
            spectra = compress(stft(to_hops(scaled[..., None]), State()))[:, :, 0]  # (time, signals, 2, bins)
            error += (spectra[:, :-1] - spectra[:, -1:]).square().sum((0, 2))
            remainder += spectra[:, :-1].diff(dim=1).square().sum((0, 2)).mean(-1)
            frames += len(spectra)
    orders = [order for _, order in cuts]
    return {
        "frequency_hz": np.linspace(0, RATE / 2, BINS).tolist(),
        "error": dict(zip(map(str, orders), (error / frames).tolist(), strict=True)),
        "remainder": {f"{orders[n]}-{orders[n + 1]}": value for n, value in enumerate((remainder / frames).tolist())},
    }
