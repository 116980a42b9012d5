"""Tracing the definition that training uses, and checking an exported model against it."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from taer_brain.engines.eager import Eager, keeps_its_past
from taer_brain.engines.stages import Model
from taer_brain.errors import ModelError
from taer_brain.export.simplify import simplify
from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.models import TaylorNet
from taer_brain.storage.sources import first_line

OPSET = 17
TOLERANCE = 1e-3  # of the output's peak
CUSTOM_LAYERS = "a custom layer must keep its past in `State` and must not branch on its input"

Inputs = Mapping[str, Tensor]


def trace(
    module: nn.Module,
    examples: Sequence[Inputs],
    outputs: Sequence[str],
    free_axes: Mapping[str, Mapping[int, str]],
    facts: Mapping[str, object],
    fold_weights: bool,
) -> onnx.ModelProto:
    """The examples differ in the length of each free axis, which shows `simplify` the sizes that never change.

    Without `fold_weights` the graph holds each parameter as the model does, and rearranges it when it loads.
    """
    file = io.BytesIO()
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracer warns of every shape that it reads; `verify` decides
        try:
            torch.onnx.export(
                module.eval(),
                tuple(examples[0].values()),
                file,  # type: ignore[arg-type]
                input_names=list(examples[0]),
                output_names=outputs,
                dynamic_axes=free_axes,
                opset_version=OPSET,
                do_constant_folding=fold_weights,
                dynamo=False,  # the newer exporter fixes the time axis at the example's length
            )
        except RuntimeError as error:
            raise ModelError(f"the model does not export ({first_line(error)}); use layers that ONNX has") from error
    feeds = [{name: tensor.numpy() for name, tensor in example.items()} for example in examples]
    proto = simplify(onnx.load_from_string(file.getvalue()), feeds)
    onnx.helper.set_model_props(proto, {key: str(value) for key, value in facts.items()})
    return proto


def require_streaming(model: TaylorNet, order: int) -> None:
    if not keeps_its_past(model, order):
        raise ModelError(f"this model gives other results in blocks than on a whole signal; {CUSTOM_LAYERS}")


def verify(exported: Model, model: TaylorNet, rate: int) -> None:
    """Fails unless the exported model, given blocks of several sizes, agrees with torch."""
    hop = rate // FRAMES_PER_SECOND
    samples = 50 * hop
    swell = np.sin(np.linspace(0, 9, samples))[:, None] ** 2
    x = (0.1 * swell * np.random.default_rng(0).standard_normal((samples, model.channels))).astype(np.float32)
    x += 0.2 * swell * np.sign(np.sin(np.arange(samples) / 17))[:, None]
    expected, stage = Eager(model, exported.order).whole(x, rate), exported.start(rate)
    blocks = np.split(x, hop * np.array([1, 2, 9, 50]))
    try:
        found = np.concatenate([stage.push(block, len(block) == 0) for block in blocks])
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise ModelError(f"the exported graph does not run ({first_line(error)}); keep the time axis free") from error
    gap = np.abs(found - expected).max() / max(np.abs(expected).max(), 1e-4)
    if not gap <= TOLERANCE:
        raise ModelError(
            f"the exported model differs from torch by {gap:.1e} of the peak, so it was not kept; {CUSTOM_LAYERS}"
        )
