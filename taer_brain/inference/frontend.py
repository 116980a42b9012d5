"""The torch module that goes before a recogniser."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from taer_brain.engines.eager import Eager
from taer_brain.errors import InputError
from taer_brain.files import protect_inputs
from taer_brain.framing import HOP
from taer_brain.inference.enhancer import as_batch, as_heard, as_recordings, is_frozen_array_model
from taer_brain.models.taylor import sample_mask
from taer_brain.runtime.channels import mixing_weights
from taer_brain.runtime.loading import order_for
from taer_brain.runtime.pipeline import MOST_CHANNELS
from taer_brain.runtime.signals import asr_options, require_one_output
from taer_brain.spatial.faults import without_spikes
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import WEIGHTS_FILE, ModelSource, locate, or_default

CARD = """---
library_name: speechbrain
pipeline_tag: audio-to-audio
---

# A speech enhancer, fine-tuned as a recogniser's front end

Before publishing, add the model that it started from, the recogniser, the data and their licences.
"""


class FrontEnd(nn.Module):
    """(batch, samples[, channels]) at 16 kHz -> (batch, samples), with the attenuation limit that suits recognisers.

    The arguments are those of `enhance_for_asr` and `load_model`. The weights are frozen until
    `requires_grad_()`. Gradients pass through, except through spatial filters, which run in NumPy.
    """

    def __init__(
        self,
        model: ModelSource = None,
        *,
        channels: str | None = None,
        max_attenuation: float | None = None,
        order: int | None = None,
        reference: int = 0,
        dereverb: bool = False,
        focus: bool = False,
        latency: float | None = None,
        revision: str | None = None,
        token: str | None = None,
        trust: bool = False,
    ) -> None:
        super().__init__()
        self._source = locate(or_default(model, channels, dereverb, focus), revision=revision, token=token)
        self.model, self._blueprint, _ = storage.load(self._source, trust=trust)
        self.model.requires_grad_(False)
        eager = Eager(self.model)
        self._options = asr_options(channels, max_attenuation, reference, eager)
        self._order = order_for(eager, order, latency)
        self._options.check(eager)
        self.train(False)

    def train(self, mode: bool = True) -> "FrontEnd":
        """cuDNN cannot back-propagate through a recurrence in eval mode, so those without dropout never enter it."""
        super().train(mode)
        for module in self.modules():
            if isinstance(module, nn.RNNBase) and not module.dropout:
                module.train()
        if self.model.beams:
            self.model.training = False  # or it would stop after one beam
        return self

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the weights as they are now, as a model folder. The attenuation limit is not part of it."""
        folder = Path(folder).expanduser()
        protect_inputs([folder], [self._source])
        sources = [self._source, self._source / WEIGHTS_FILE]
        storage.save(folder, self.model, self._blueprint, CARD, code_folder=self._source, sources=sources)

    def forward(self, wavs: Tensor, wav_lens: Tensor | None = None) -> Tensor:
        """`wav_lens` are relative, as in SpeechBrain. Padding comes back as zeros."""
        x, options = as_batch(wavs, self.model.device), self._options
        x = x if x.dim() == 3 else x[..., None]
        if x.shape[2] > min(MOST_CHANNELS, max(1, x.shape[1])):
            raise InputError(
                f"a batch is shaped (batch, samples, channels), with at most {MOST_CHANNELS} channels, "
                f"not {tuple(x.shape)}; if the channels come first, pass wavs.transpose(1, 2)"
            )
        lengths = torch.ones(len(x)) if wav_lens is None else wav_lens
        mask = sample_mask(x, lengths)
        require_one_output(options, x.shape[2], self.model.channels)
        if options.channels == "beamform" or is_frozen_array_model(self.model):
            return as_recordings(self.model, x, lengths, self._order, options)
        if options.channels == "mix" and x.shape[2] > 1:
            return self._mixed(x * mask[..., None], lengths)
        cleaned = self.model(as_heard(self.model, x, lengths), lengths, self._order)
        return torch.lerp(cleaned, x[..., 0] * mask, options.floor)

    def _mixed(self, x: Tensor, lengths: Tensor) -> Tensor:
        """Each channel is cleaned, and then weighed, as in a file."""
        heard = as_heard(self.model, x, lengths)
        given = heard.detach().cpu().numpy()
        mended = x.new_tensor(np.stack([without_spikes(row, HOP) for row in given]))
        heard = torch.where(mended == heard, heard, mended)
        cleaned = torch.stack([self.model(channel, lengths, self._order) for channel in heard.unbind(2)], 2)
        weights = x.new_tensor(np.stack([*map(mixing_weights, given, cleaned.detach().cpu().numpy())]))
        return (weights * torch.lerp(cleaned, x, self._options.floor)).sum(2)
