"""A blueprint, which is the YAML node that describes a model, and a file of weights, to a model."""

import inspect
import zipfile
import zlib
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from taer_brain import models, tagged_yaml
from taer_brain.errors import ModelError
from taer_brain.models import TaylorNet
from taer_brain.models.plain import WaveformModel, as_enhancer
from taer_brain.storage.own_code import make_importable
from taer_brain.storage.sources import SETTINGS_FILE, first_line
from taer_brain.storage.trust import refuse_code
from taer_brain.tagged_yaml import Tagged, nodes

OUR_CLASSES: dict[str, type[TaylorNet]] = {
    f"new:taer_brain.models.{model_class.__name__}": model_class
    for model_class in (models.TaEr, models.TaErLite, models.TaErBand, models.MaskNet)
}
LARGEST_SETTING = 2**16
_TYPE_WORDS = {bool: "true or false", int: f"a whole number from 0 to {LARGEST_SETTING}", str: "a word"}


def unwrapped(model: nn.Module) -> nn.Module:
    """The module that a blueprint describes."""
    return model.network if isinstance(model, WaveformModel) else model


def weights_of(model: nn.Module) -> dict[str, Tensor]:
    return {name: value.cpu() for name, value in unwrapped(model).state_dict().items()}


def names_other_code(blueprint: Tagged) -> bool:
    """Whether it takes more than one of our classes and plain settings, and so needs the user's trust."""
    return blueprint.tag not in OUR_CLASSES or any(isinstance(node, Tagged) for node in nodes(blueprint.value))


def build(blueprint: Tagged, weights: Path, source: Path, trust: bool, channels: int, code_folder: Path) -> TaylorNet:
    """`source` is the file that the blueprint comes from. `channels` is for a plain module, which states none."""
    if not trust:
        refuse_code(blueprint, source, OUR_CLASSES)
    if blueprint.tag in OUR_CLASSES:
        _check_arguments(blueprint)
    tensors = _read_weights(weights)
    if not names_other_code(blueprint):
        with _NoLargerThan(weights):
            model = _construct(blueprint)
    elif trust:
        make_importable(blueprint, code_folder)
        model = _construct(blueprint)
    else:
        raise ModelError(f"{source} does not describe one of taer_brain.models by plain settings; mend it")
    _fill(model, tensors, weights)
    return as_enhancer(model, channels).eval()


def load_weights(model: nn.Module, path: Path) -> None:
    """Tensors only, and all of them."""
    _fill(unwrapped(model), _read_weights(path), path)


def require_intact(path: Path, remedy: str) -> None:
    """Torch writes a zip file and ignores its checksums, so it would load a zeroed stretch as weights."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return
        try:
            intact = zipfile.ZipFile(file).testzip() is None
        except (zipfile.BadZipFile, EOFError, OSError, ValueError, NotImplementedError, zlib.error):
            intact = False
    if not intact:
        raise ModelError(f"{path} is damaged: its content does not match its checksums; {remedy}")


def _read_weights(path: Path) -> Any:
    try:
        weights = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ModelError(
            f"{path} is missing, damaged, a Git LFS pointer or holds more than tensors ({type(error).__name__}); "
            "download or copy it again"
        ) from error
    require_intact(path, "download or copy it again")
    return weights


def _construct(blueprint: Tagged) -> nn.Module:
    try:
        if names_other_code(blueprint):
            from hyperpyyaml import load_hyperpyyaml

            model = load_hyperpyyaml(tagged_yaml.dump({"model": blueprint}))["model"]
        else:
            model = OUR_CLASSES[blueprint.tag](**(blueprint.value or {}))
    except ModelError:
        raise
    except Exception as error:  # a constructor can raise anything
        raise ModelError(
            f"the model cannot be built ({first_line(error)}); check its settings, or upgrade taer-brain"
        ) from error
    if not isinstance(model, nn.Module):
        raise ModelError(f"{blueprint.tag} is not a torch module; name one of taer_brain.models, or your own")
    return model


class _NoLargerThan(TorchFunctionMode):
    """Stops a constructor before it allocates more weights than the file has bytes.

    Each layer's size is taken on the meta device. A whole model cannot be built there, since some compute tables.
    """

    def __init__(self, weights_file: Path) -> None:
        super().__init__()
        self.weights_file, self.room = weights_file, weights_file.stat().st_size

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function is torch.empty:
            self.room -= function(*args, **kwargs | {"device": "meta"}).numel()
            if self.room < 0:
                raise _misfit(self.weights_file, "the model has more weights than the file has bytes")
        return function(*args, **kwargs)


def _fill(model: nn.Module, tensors: Any, path: Path) -> None:
    try:
        model.load_state_dict(tensors, strict=True)  # this also widens half precision
    except (RuntimeError, TypeError, AttributeError) as error:
        raise _misfit(path, " ".join(str(error).split())[:300]) from error
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise ModelError(f"{path} holds NaN or infinite weights; use an earlier checkpoint")


def _misfit(path: Path, detail: str) -> ModelError:
    return ModelError(f"{path} does not fit the model's settings ({detail}); take both from one model")


def _check_arguments(blueprint: Tagged) -> None:
    """Each setting must exist, and be of its default's type."""
    model_class, arguments = OUR_CLASSES[blueprint.tag], blueprint.value or {}
    defaults = {name: parameter.default for name, parameter in inspect.signature(model_class).parameters.items()}
    if not isinstance(arguments, dict):
        raise ModelError(f"the settings of {model_class.__name__} must be `name: value` lines; mend {SETTINGS_FILE}")
    for name, value in arguments.items():
        if name not in defaults:
            raise ModelError(
                f"{model_class.__name__} has no setting {name!r}, only {', '.join(defaults)}; "
                f"mend {SETTINGS_FILE}, or upgrade taer-brain"
            )
        kind = type(defaults[name])
        wrong_type = kind in _TYPE_WORDS and type(value) is not kind
        if wrong_type or (kind is int and not 0 <= value <= LARGEST_SETTING):
            raise ModelError(f"the model's {name} must be {_TYPE_WORDS[kind]}, not {value!r}; mend {SETTINGS_FILE}")
