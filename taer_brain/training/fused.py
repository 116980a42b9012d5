"""The optional compiled kernels for training TaErBand on a CPU."""

from importlib.util import find_spec

from torch import nn

from taer_brain.errors import TaErError
from taer_brain.models.blocks import BandBlock


def use_kernels(model: nn.Module) -> None:
    """Replace each causal `BandBlock` with a faster one that has the same parameters, under the same names."""
    if find_spec("numba") is None:
        raise TaErError('fast_kernels needs numba; in the checkout, run: pip install ".[fast]"')
    from taer_brain.training.fast_block import FastBandBlock

    for parent in list(model.modules()):
        for name, child in parent.named_children():
            if type(child) is BandBlock and child.time.backward is None:
                setattr(parent, name, FastBandBlock(child).train(child.training))
