"""The torch module that goes before a recogniser."""

import torch
from torch import Tensor, nn

from taer_brain.engines.eager import Eager
from taer_brain.inference.enhancer import as_batch
from taer_brain.models.taylor import sample_mask
from taer_brain.runtime.arrays import asr_options, enhance, require_one_output
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import ModelSource, locate


class FrontEnd(nn.Module):
    """(batch, samples[, channels]) at 16 kHz -> (batch, samples), with the attenuation limit that suits recognisers.

    The arguments are those of `enhance_for_asr` and `load_model`. The weights are frozen until
    `requires_grad_()`. Gradients pass through, except on the array path, which runs in NumPy.
    """

    def __init__(
        self,
        model: ModelSource = None,
        *,
        channels: str | None = None,
        max_attenuation: float | None = None,
        order: int | None = None,
        reference: int = 0,
        revision: str | None = None,
        token: str | None = None,
        trust: bool = False,
    ) -> None:
        super().__init__()
        self._options, self._order = asr_options(channels, max_attenuation, reference), order
        self.model = storage.load(locate(model, revision=revision, token=token), trust=trust).model
        self.model.requires_grad_(False)
        self._options.check(Eager(self.model))

    def forward(self, wavs: Tensor, wav_lens: Tensor | None = None) -> Tensor:
        """`wav_lens` are relative, as in SpeechBrain. Padding comes back as zeros."""
        x, options = as_batch(wavs, self.model.stft.analysis.device), self._options
        x = x if x.dim() == 3 else x[..., None]
        lengths = torch.ones(len(x)) if wav_lens is None else wav_lens
        mask = sample_mask(x, lengths)
        require_one_output(options, x.shape[2], self.model.channels)
        if options.channels == "beamform":
            y, model = torch.zeros_like(x[..., 0]), Eager(self.model, self._order)
            for row, samples in enumerate(mask.sum(1).tolist()):
                y[row, :samples] = torch.from_numpy(enhance(x[row, :samples], model=model, **vars(options)))
            return y
        if options.channels == "mix":
            x = x.mean(2, keepdim=True)
        return torch.lerp(self.model(x, lengths, self._order), x[..., 0] * mask, options.floor)
