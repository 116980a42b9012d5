"""SpeechBrain's pretrained interface."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from speechbrain.inference.interfaces import Pretrained
from speechbrain.utils.fetching import FetchConfig
from torch import Tensor

from taer_brain import tagged_yaml
from taer_brain.audio.reading import Source, load
from taer_brain.engines.eager import Eager
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE
from taer_brain.models.taylor import TaylorNet, check_lengths, sample_mask
from taer_brain.runtime.echo import echo_filter
from taer_brain.runtime.files import convert
from taer_brain.runtime.keeping import Keep, as_stretches
from taer_brain.runtime.mending import LARGEST_SAMPLE
from taer_brain.runtime.pipeline import Options, as_samples
from taer_brain.runtime.signals import enhance
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import SETTINGS_FILE, ModelSource, locate, or_default


def as_batch(audio: Any, device: torch.device) -> Tensor:
    """(batch, samples[, channels]) as float32. Integers become -1 to 1, and bad samples zero."""
    batch = torch.as_tensor(audio)
    if batch.dim() not in (2, 3) or batch.is_complex():
        raise InputError(
            f"a batch is real numbers shaped (batch, samples) or (batch, samples, channels), not {tuple(batch.shape)}; "
            "give one signal as audio[None]"
        )
    if not batch.is_floating_point():
        batch = torch.from_numpy(as_samples(batch.flatten())).reshape(batch.shape)
    batch = batch.to(device, torch.float32)
    usable = batch.abs() < LARGEST_SAMPLE
    if not usable.all():
        warnings.warn("the batch holds NaN or infinite samples; they are taken as zero", AudioWarning, 3)
        batch = batch.masked_fill(~usable, 0)
    return batch


def as_heard(model: TaylorNet, x: Tensor, lengths: Tensor | None) -> Tensor:
    """A batch after the echo filter, if the model is a dry one. Gradients take the filter for no change."""
    if not model.is_dry:
        return x
    check_lengths(lengths)
    given = np.atleast_3d(x.detach().cpu().numpy())
    counts = [x.shape[1]] * len(x) if lengths is None else sample_mask(x, lengths).sum(1).tolist()
    change = np.zeros_like(given)
    for row, samples in enumerate(counts):
        own = given[row, :samples]
        change[row, :samples] = echo_filter(RATE, own.shape[1]).push(own, True) - own
    return x + x.new_tensor(change).reshape(x.shape)


def is_frozen_array_model(model: TaylorNet) -> bool:
    return bool(model.beams) and not any(parameter.requires_grad for parameter in model.parameters())


def as_recordings(model: TaylorNet, x: Tensor, lengths: Tensor, order: int | None, options: Options) -> Tensor:
    """Each row of (batch, samples, channels) goes the way of a file, which leaves out faulty channels. No gradients."""
    check_lengths(lengths)
    y, eager = torch.zeros_like(x[..., 0]), Eager(model, order)
    for row, samples in enumerate(sample_mask(x, lengths).sum(1).tolist()):
        y[row, :samples] = torch.from_numpy(enhance(x[row, :samples], model=eager, **vars(options)))
    return y


def _as_mapping(overrides: Mapping[str, Any] | str | None) -> Mapping[str, Any]:
    with suppress(yaml.YAMLError):
        changes = tagged_yaml.parse(overrides) if isinstance(overrides, str) else overrides
        if changes is None or isinstance(changes, Mapping):
            return changes or {}
    raise InputError(f"overrides must be a dict, or YAML of `key: value` lines, not {overrides!r}")


class TaErEnhancer(Pretrained):
    """
    >>> enhancer = TaErEnhancer.from_hparams()
    >>> enhancer.enhance_batch(torch.zeros(1, 16000)).shape
    torch.Size([1, 16000])
    """

    MODULES_NEEDED = ("enhance_model",)

    @classmethod
    def from_hparams(
        cls,
        source: ModelSource = None,
        hparams_file: str = SETTINGS_FILE,
        *,
        dereverb: bool = False,
        focus: bool = False,
        revision: str | None = None,
        token: str | bool | None = None,
        trust: bool = False,
        overrides: Mapping[str, Any] | str | None = None,
        savedir: str | os.PathLike[str] | None = None,
        fetch_config: FetchConfig | None = None,
        local_strategy: object = None,
        download_only: bool = False,
        **kwargs: Any,
    ) -> "TaErEnhancer":
        """Load the offline model, another shipped one, a folder or a Hub id.

        `dereverb` chooses the dry model, and `focus` the one that keeps only the nearest voice.
        Weights load strictly, and no code runs without `trust`.
        `savedir` gets a copy of the model, which is never read back, so reusing one cannot load an earlier model.
        We make no links, so `local_strategy` has no effect. With `download_only` the model is returned all the same.
        """
        config = fetch_config or FetchConfig()
        folder = locate(
            or_default(source, None, dereverb, focus),
            revision=revision or config.revision,
            token=token if token is not None else config.token or None,
            settings_file=hparams_file,
            offline=not config.allow_network,
            cache_folder=os.fspath(savedir) if savedir else config.huggingface_cache_dir,
        )
        stored = storage.load(folder, trust=trust, settings_file=hparams_file, overrides=_as_mapping(overrides))
        if savedir:
            storage.copy_to(Path(savedir), folder, hparams_file)
        # SpeechBrain takes any key of the file for a run option, such as `compile`, so only ours are passed on.
        hparams = {key: stored.settings.get(key) for key in ("format_version", "sample_rate")}
        return cls(modules={"enhance_model": stored.model}, hparams=hparams, **kwargs)

    def enhance_batch(self, noisy: Tensor, lengths: Tensor | None = None, *, order: int | None = None) -> Tensor:
        """(batch, samples[, channels]) at 16 kHz, with relative lengths -> (batch, samples)."""
        model = self.mods.enhance_model
        lengths = None if lengths is None else torch.as_tensor(lengths)
        x = as_batch(noisy, model.device)
        if x.dim() == 3 and is_frozen_array_model(model):
            return as_recordings(model, x, torch.ones(len(x)) if lengths is None else lengths, order, Options())
        return model(as_heard(model, x, lengths), lengths, order)

    def forward(self, noisy: Tensor, lengths: Tensor | None = None) -> Tensor:
        return self.enhance_batch(noisy, lengths)

    def enhance_file(
        self,
        filename: Source,
        output_filename: str | os.PathLike[str] | None = None,
        *,
        channels: str = "linked",
        max_attenuation: float | None = None,
        order: int | None = None,
        reference: int = 0,
        second_pass: bool = False,
        loudness: float | None = None,
        keep: Keep = None,
        savedir: object = None,
    ) -> Tensor:
        """Returns (samples,) or (samples, channels), at the file's own rate. See `taer_brain.runtime.enhance`."""
        blocks: list[np.ndarray] = []
        target = None if output_filename is None else Path(output_filename)
        options = Options(channels, max_attenuation, reference, second_pass, loudness, as_stretches(keep))
        convert(filename, target, Eager(self.mods.enhance_model, order), options, lambda block, _: blocks.append(block))
        return torch.from_numpy(np.concatenate(blocks)).squeeze(1)

    def load_audio(self, path: Source, savedir: object = None) -> Tensor:
        """(samples,) or (samples, channels) at 16 kHz. SpeechBrain's own would average the channels."""
        return torch.from_numpy(load(path)).squeeze(1).to(self.device)
