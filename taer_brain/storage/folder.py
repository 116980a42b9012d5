"""The model folder: `hyperparams.yaml`, the weights and a card, as SpeechBrain and the Hub expect them."""

import copy
import filecmp
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml
from torch import Tensor

from taer_brain import tagged_yaml
from taer_brain.errors import ModelError
from taer_brain.files import LIST_FILE, atomic_folder, check_output, check_output_folder
from taer_brain.framing import HOP, RATE
from taer_brain.models import TaylorNet
from taer_brain.storage.building import OUR_CLASSES, build, weights_of
from taer_brain.storage.own_code import own_files
from taer_brain.storage.sources import CARD_FILE, RUN_FILE, SETTINGS_FILE, WEIGHTS_FILE, first_line, is_dry
from taer_brain.storage.trust import refuse_code
from taer_brain.tagged_yaml import Tagged

FORMAT_VERSION = 1
PRETRAINER = "new:speechbrain.utils.parameter_transfer.Pretrainer"
FOR_SPEECHBRAIN = "new:taer_brain.models.plain.WithSpectrum"


class Stored(NamedTuple):
    model: TaylorNet
    blueprint: Tagged  # the YAML node that builds it
    settings: dict[str, Any]  # the file's other plain values


def check_target(folder: Path) -> None:
    """Refuse to save anywhere but in a new or empty folder, or over a model."""
    check_output_folder(folder, overwrite=_holds_model(folder))


def save(
    folder: Path,
    model: TaylorNet,
    blueprint: Tagged,
    card: str | None,
    average_with: Sequence[dict[str, Tensor]] = (),
    code_folder: str | Path | None = None,
    *,
    half: bool = False,
    sources: Sequence[Path] = (),
    heard: Sequence[str] = (),
) -> None:
    """The modules in `code_folder` that the blueprint needs are copied too. Other files in `folder` stay.

    With `half` the weights take two bytes each. They are widened again when they load.
    A new folder is no more readable than the `sources` that the weights were made from.
    `heard` names the public splits that they were trained on.
    """
    weights = weights_of(model)
    if average_with:
        from speechbrain.utils.checkpoints import average_state_dicts

        weights = average_state_dicts([copy.deepcopy(weights), *average_with])  # it adds into the first
    if half:
        weights = {name: _halved(tensor) for name, tensor in weights.items()}
    with atomic_folder(folder, overwrite=_holds_model(folder), sources=sources) as partial:
        (partial / SETTINGS_FILE).write_text(_settings_text(blueprint, model, heard), encoding="utf-8")
        if card is not None:
            (partial / CARD_FILE).write_text(card, encoding="utf-8", errors="backslashreplace")
        torch.save(weights, partial / WEIGHTS_FILE)
        for file in own_files(blueprint, Path(code_folder)) if code_folder else ():
            (partial / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(Path(code_folder or "", file), partial / file)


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
    settings = _read(path)
    for key, value in (overrides or {}).items():
        if key not in settings:
            raise ModelError(f"{path} has no setting {key!r} to override; it has {', '.join(settings)}")
        node = settings[key]
        merges = isinstance(node, Tagged) and isinstance(node.value, dict) and isinstance(value, Mapping)
        settings[key] = Tagged(node.tag, node.value | dict(value)) if merges else value  # as HyperPyYAML does
    if not isinstance(settings["model"], Tagged):
        raise ModelError("an override of the model gives its settings, as in {'model': {'polar_input': True}}")
    if not trust:
        refuse_code(settings, path, (*OUR_CLASSES, PRETRAINER, FOR_SPEECHBRAIN))
    blueprint = tagged_yaml.follow(settings["model"], settings)
    model = build(blueprint, weights or folder / WEIGHTS_FILE, path, trust, _channels(settings), code_folder=folder)
    for key, own in _framing(model).items():
        if settings.get(key, own) != own:
            raise ModelError(f"{path} states {key} {settings[key]}, and its model has {own}; restore that value")
    model.is_dry = is_dry(folder)
    plain = {key: value for key, value in settings.items() if not isinstance(value, Tagged | dict | list)}
    return Stored(model, blueprint, plain)


def copy_to(target: Path, folder: Path, settings_file: str) -> None:
    """Copy a model's files. They replace only an earlier such copy."""
    names = [settings_file, WEIGHTS_FILE, *(file.name for file in folder.glob("*.py"))]
    if all((target / name).is_file() and filecmp.cmp(target / name, folder / name, False) for name in names):
        return
    if not (target / LIST_FILE).exists():
        for name in names:
            check_output(target / name)
    with atomic_folder(target, overwrite=True, listed=True, sources=[folder]) as partial:
        for name in names:
            shutil.copyfile(folder / name, partial / name)


def heard_by(folder: Path) -> list[str]:
    """The public splits that a folder's weights are known to have been trained on."""
    for file in (folder / RUN_FILE, folder / SETTINGS_FILE):
        with suppress(OSError, yaml.YAMLError, TypeError, KeyError):
            return [str(split) for split in tagged_yaml.parse(file.read_bytes())["heard"]]
    return []


def _read(path: Path) -> dict[str, Any]:
    try:
        settings = tagged_yaml.parse(path.read_bytes())
    except yaml.YAMLError as error:
        raise ModelError(f"{path} is refused: it is damaged or not plain YAML ({first_line(error)})") from error
    if not isinstance(settings, dict):
        raise ModelError(f"{path} does not describe a model; use a folder that training wrote")
    version = settings.get("format_version")
    if type(version) is not int or not isinstance(settings.get("model"), Tagged):
        raise ModelError(f"{path} is not a TaEr model: it lacks format_version or model")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"{path.parent} has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade taer-brain"
        )
    return settings


def _holds_model(folder: Path) -> bool:
    try:
        return "pretrainer" in _read(folder / SETTINGS_FILE)
    except (OSError, ModelError):
        return False


def _halved(tensor: Tensor) -> Tensor:
    """A tensor beyond the range of half precision stays as it is."""
    return tensor.half() if tensor.is_floating_point() and tensor.half().isfinite().all() else tensor


def _framing(model: TaylorNet) -> dict[str, Any]:
    """`sample_rate` is that of SpeechBrain's calls, which name no rate."""
    return {
        "sample_rate": RATE,
        "sample_rates": list(model.rates),
        "hop_seconds": HOP / RATE,
        "delay_seconds": HOP / RATE,
    }


def _settings_text(blueprint: Tagged, model: TaylorNet, heard: Sequence[str]) -> str:
    channels = model.channels
    settings = {
        "format_version": FORMAT_VERSION,
        **_framing(model),
        **({"heard": list(heard)} if heard else {}),
        "model": blueprint,
        "modules": {
            "enhance_model": Tagged(FOR_SPEECHBRAIN, {"model": Tagged("ref", "<model>"), "channels": channels})
        },
        "pretrainer": Tagged(PRETRAINER, {"loadables": {"enhance_model": Tagged("ref", "<model>")}}),
    }
    return tagged_yaml.dump(settings)


def _channels(settings: Mapping[str, Any]) -> int:
    try:
        return int(settings["modules"]["enhance_model"].value["channels"])
    except (KeyError, TypeError, ValueError, AttributeError):
        return 1
