"""SpeechBrain's augmenters and losses, applied to pairs of waveforms."""

import inspect
import random
from collections.abc import Callable
from typing import Any

import torch
from speechbrain.augment.augmenter import Augmenter
from speechbrain.dataio.batch import PaddedData
from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.models.taylor import Series, sample_mask


def signals(batch: Any) -> tuple[Tensor, Tensor, Tensor]:
    """The input, the target and the relative lengths of a batch."""
    if not hasattr(batch, "noisy_sig") or not hasattr(batch, "clean_sig"):
        raise InputError(
            'a data set must give noisy_sig and clean_sig; call set_output_keys(["noisy_sig", "clean_sig"])'
        )
    (noisy, lengths), (clean, _) = batch.noisy_sig, batch.clean_sig
    if clean.shape != noisy.shape[:2]:
        raise InputError(
            f"noisy_sig is {tuple(noisy.shape)} and clean_sig is {tuple(clean.shape)}; "
            "make each pair equally long, as (samples,) or (samples, channels), with a mono target"
        )
    return noisy, clean, lengths


def _as_augmenter(augmentation: nn.Module) -> Augmenter:
    if isinstance(augmentation, Augmenter):
        return augmentation
    return Augmenter(min_augmentations=1, max_augmentations=1, augmentations=[augmentation])


def augment(batch: Any, for_input: nn.Module | None, for_pair: nn.Module | None) -> None:
    """Replace the batch's signals, so that every hook sees the same ones."""
    noisy, clean, lengths = signals(batch)
    if for_pair is not None:
        seed, outputs = random.getrandbits(31), []
        for signal in (noisy, clean):
            torch.manual_seed(seed)
            random.seed(seed)
            outputs.append(_as_augmenter(for_pair)(signal, lengths))
        (noisy, lengths), (clean, _) = outputs
    if for_input is not None:
        augmenter = _as_augmenter(for_input)
        noisy, lengths = augmenter(noisy, lengths)
        if len(noisy) != len(clean):
            clean = augmenter.replicate_labels(clean)
        if noisy.shape[:2] != clean.shape:
            raise InputError("the augmenter changes the length, so the target needs it too; make it the pair_augmenter")
    batch.noisy_sig, batch.clean_sig = PaddedData(noisy, lengths), PaddedData(clean, lengths)


def series_loss(loss: Callable[..., Tensor]) -> Callable[[Series, Tensor, Tensor], Tensor]:
    """A loss whose first argument is called `series` gets the `Series`. Any other gets waveforms."""
    function = loss.forward if isinstance(loss, nn.Module) else loss
    arguments = list(inspect.signature(function).parameters)
    if arguments[0] == "series":
        return loss
    takes_lengths = len(arguments) > 2 and "len" in arguments[2]

    def on_waveforms(series: Series, target: Tensor, lengths: Tensor) -> Tensor:
        mask = sample_mask(target, lengths)
        pair = (series.waveform(target.shape[1]) * mask, target * mask)
        return (loss(*pair, lengths) if takes_lengths else loss(*pair)).mean()

    return on_waveforms
