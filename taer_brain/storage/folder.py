"""The model folder: `hyperparams.yaml`, the weights and a card, as SpeechBrain and the Hub expect them."""

import inspect
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml
from torch import Tensor, nn

from taer_brain import models, tagged_yaml
from taer_brain.errors import ModelError
from taer_brain.files import atomic_folder
from taer_brain.framing import HOP, RATE
from taer_brain.models import TaylorNet
from taer_brain.models.plain import WaveformModel, as_enhancer
from taer_brain.storage.sources import CARD_FILE, SETTINGS_FILE, WEIGHTS_FILE, first_line
from taer_brain.tagged_yaml import Tagged

FORMAT_VERSION = 1
PRETRAINER = "new:speechbrain.utils.parameter_transfer.Pretrainer"
FOR_SPEECHBRAIN = "new:taer_brain.models.plain.WithSpectrum"
TRUSTED_CLASSES: dict[str, type[TaylorNet]] = {
    f"new:taer_brain.models.{model_class.__name__}": model_class
    for model_class in (models.TaEr, models.TaErLite, models.TaErBand, models.MaskNet)
}
LARGEST_SETTING = 2**16
_TYPE_WORDS = {bool: "true or false", int: f"a whole number from 0 to {LARGEST_SETTING}", str: "a word"}


class Stored(NamedTuple):
    model: TaylorNet
    blueprint: Tagged  # the YAML node that builds it
    settings: dict[str, Any]  # the file's other plain values


def unwrapped(model: nn.Module) -> nn.Module:
    """The module that a blueprint describes."""
    return model.network if isinstance(model, WaveformModel) else model


def weights_of(model: nn.Module) -> dict[str, Tensor]:
    return {name: value.cpu() for name, value in unwrapped(model).state_dict().items()}


def save(
    folder: Path,
    model: TaylorNet,
    blueprint: Tagged,
    card: str,
    average_with: Sequence[dict[str, Tensor]] = (),
    code_folder: str | None = None,
) -> None:
    """The modules in `code_folder` that the blueprint names are copied too."""
    weights = weights_of(model)
    if average_with:
        from speechbrain.utils.checkpoints import average_state_dicts

        weights = average_state_dicts([*average_with, weights])
    with atomic_folder(folder, overwrite=True) as partial:
        (partial / SETTINGS_FILE).write_text(_settings_text(blueprint, model), encoding="utf-8")
        (partial / CARD_FILE).write_text(card, encoding="utf-8", errors="backslashreplace")
        torch.save(weights, partial / WEIGHTS_FILE)
        for name in re.findall(r"!\w+:(\w+)\.", tagged_yaml.dump(blueprint)) if code_folder else ():
            if (module := Path(code_folder or "", f"{name}.py")).is_file():
                shutil.copy(module, partial)


def _framing(model: TaylorNet) -> dict[str, Any]:
    """`sample_rate` is that of SpeechBrain's calls, which name no rate."""
    return {
        "sample_rate": RATE,
        "sample_rates": list(model.rates),
        "hop_seconds": HOP / RATE,
        "delay_seconds": HOP / RATE,
    }


def _settings_text(blueprint: Tagged, model: TaylorNet) -> str:
    channels = model.channels
    settings = {
        "format_version": FORMAT_VERSION,
        **_framing(model),
        "model": blueprint,
        "modules": {
            "enhance_model": Tagged(FOR_SPEECHBRAIN, {"model": Tagged("ref", "<model>"), "channels": channels})
        },
        "pretrainer": Tagged(PRETRAINER, {"loadables": {"enhance_model": Tagged("ref", "<model>")}}),
    }
    return tagged_yaml.dump(settings)


def load(
    folder: Path,
    *,
    trust: bool = False,
    settings_file: str = SETTINGS_FILE,
    overrides: Mapping[str, Any] | None = None,
    weights: Path | None = None,
) -> Stored:
    """Without `trust`, only our own model classes are built, and HyperPyYAML never sees the file."""
    if not folder.is_dir():
        raise ModelError(f"{folder} is an exported graph, and this needs a model folder; give the folder it came from")
    path = folder / settings_file
    try:
        settings = tagged_yaml.parse(path.read_bytes())
    except yaml.YAMLError as error:
        raise ModelError(f"{path} is refused: it is damaged or not plain YAML ({first_line(error)})") from error
    if not isinstance(settings, dict):
        raise ModelError(f"{path} does not describe a model; use a folder that training wrote")
    for key, value in (overrides or {}).items():
        if key not in settings:
            raise ModelError(f"{path} has no setting {key!r} to override; it has {', '.join(settings)}")
        settings[key] = value
    if not trust:
        _refuse_code(settings, path, set())
    version, blueprint = settings.get("format_version"), settings.get("model")
    if type(version) is not int or not isinstance(blueprint, Tagged):
        raise ModelError(f"{path} is not a TaEr model: it lacks format_version or model")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"{folder} has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade taer-brain"
        )
    plain = {key: value for key, value in settings.items() if not isinstance(value, Tagged | dict | list)}
    if isinstance(blueprint.value, dict):
        blueprint = Tagged(blueprint.tag, {key: _follow(value, settings) for key, value in blueprint.value.items()})
    if trust and any(folder.glob("*.py")):
        sys.path.append(str(folder.absolute()))
    model = build(blueprint, trust=trust, channels=_channels(settings))
    for key, own in _framing(model).items():
        if settings.get(key, own) != own:
            raise ModelError(f"{path} states {key} {settings[key]}, and its model has {own}; restore that value")
    load_weights(model, weights or folder / WEIGHTS_FILE)
    return Stored(model.eval(), blueprint, plain)


def load_checkpoint(blueprint: Tagged, weights: Path, *, trust: bool, channels: int) -> Stored:
    """A training checkpoint's model, which the run's record describes."""
    if not trust:
        _refuse_code(blueprint, weights.parent, set())
    model = build(blueprint, trust=trust, channels=channels)
    load_weights(model, weights)
    return Stored(model.eval(), blueprint, {})


def build(blueprint: Tagged, *, trust: bool, channels: int = 1) -> TaylorNet:
    """`channels` is for a plain module, which does not state its own."""
    if blueprint.tag in TRUSTED_CLASSES:
        _check_arguments(blueprint)
    elif not trust:
        raise ModelError(f"!{blueprint.tag} is not a model; name one of taer_brain.models")
    try:
        if trust:
            from hyperpyyaml import load_hyperpyyaml

            model = load_hyperpyyaml(tagged_yaml.dump({"model": blueprint}))["model"]
        else:
            model = TRUSTED_CLASSES[blueprint.tag](**(blueprint.value or {}))
    except Exception as error:  # a constructor can raise anything
        raise ModelError(
            f"the model cannot be built ({first_line(error)}); check its settings, or upgrade taer-brain"
        ) from error
    if not isinstance(model, nn.Module):
        raise ModelError(f"{blueprint.tag} is not a torch module; name one of taer_brain.models, or your own")
    return as_enhancer(model, channels)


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


def load_weights(model: TaylorNet, path: Path) -> None:
    """Tensors only, and all of them."""
    try:
        weights = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ModelError(
            f"{path} is missing, damaged, a Git LFS pointer or holds more than tensors ({type(error).__name__}); "
            "download or copy it again"
        ) from error
    require_intact(path, "download or copy it again")
    try:
        unwrapped(model).load_state_dict(weights, strict=True)
    except (RuntimeError, TypeError, AttributeError) as error:
        detail = " ".join(str(error).split())[:300]
        raise ModelError(f"{path} does not fit its {SETTINGS_FILE} ({detail}); take both from one model") from error
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise ModelError(f"{path} holds NaN or infinite weights; use an earlier checkpoint")


def _check_arguments(blueprint: Tagged) -> None:
    """Each setting must exist, and be of its default's type."""
    model_class, arguments = TRUSTED_CLASSES[blueprint.tag], blueprint.value or {}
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


def _channels(settings: Mapping[str, Any]) -> int:
    try:
        return int(settings["modules"]["enhance_model"].value["channels"])
    except (KeyError, TypeError, ValueError, AttributeError):
        return 1


def _follow(value: Any, settings: Mapping[str, Any]) -> Any:
    return settings.get(value.value[1:-1], value) if isinstance(value, Tagged) and value.tag == "ref" else value


def _refuse_code(value: Any, path: Path, seen: set[int]) -> None:
    if id(value) in seen:
        return
    seen.add(id(value))
    children: Any = ()
    if isinstance(value, Tagged):
        plain_reference = value.tag == "ref" and re.fullmatch(r"<\w+>", str(value.value))
        if not plain_reference and value.tag not in (*TRUSTED_CLASSES, PRETRAINER, FOR_SPEECHBRAIN):
            raise ModelError(
                f"{path} is refused: !{value.tag} would run code of its author's choice. "
                "If you trust the author, pass --trust (in Python: trust=True)"
            )
        children = [value.value]
    elif isinstance(value, str) and value.startswith("("):  # HyperPyYAML reads a tuple with an unsafe loader
        raise ModelError(f"{path} is refused: {value!r} could run code. If you trust the author, pass --trust")
    elif isinstance(value, dict | list):
        children = value.values() if isinstance(value, dict) else value
    for child in children:
        _refuse_code(child, path, seen)
