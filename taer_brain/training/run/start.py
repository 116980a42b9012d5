"""Where a run's model comes from: the YAML alone, a stored model to score, or one to train on from."""

import inspect
import logging
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.models import TaErBand
from taer_brain.storage import folder as storage
from taer_brain.storage.building import OUR_CLASSES, build, unwrapped, weights_of
from taer_brain.storage.sources import SETTINGS_FILE, locate
from taer_brain.storage.trust import refuse_code
from taer_brain.tagged_yaml import Tagged
from taer_brain.training.checkpoints import RECORD_FILE, read_record
from taer_brain.training.config import Settings, is_shipped, read_file

logger = logging.getLogger(__name__)
OPTIONAL_PARTS = ("surrogates.", "top_band.", "detector.", "post_filter.", "backward.")


def adopt_stored_model(settings: Settings, any_class: bool) -> storage.Stored | None:
    """Change the settings to suit `--init`, `--pretrained` or `--test_only`. Returns the weights to start from.

    A stored model's settings replace our defaults, but neither a flag nor a user's own model file.
    With `any_class` no model file was asked for, so its class does too.
    """
    values = settings.values
    output = Path(values["output_folder"])
    if settings.run_options.get("test_only"):
        return _adopt_for_test(settings, output / "model")
    if values["pretrained"]:
        raise InputError("--pretrained scores a model and goes with --test_only; to train on from one, use --init")
    if not values["init"]:
        return None

    record = read_record(output / "save")
    if record is not None and not values["trust"]:
        refuse_code(record["model"], output / "save" / RECORD_FILE, OUR_CLASSES)
    if record is not None and record["format_version"] == 1:
        values["model"] = record["model"]
        return None
    if record is not None:  # the checkpoint has the weights, so the starting model may be gone
        _adopt_for_training(settings, record["model"], record["model"].value or {}, any_class)
        return None
    stored = _load(values["init"], values["trust"], not_from=output)
    arguments = _arguments(stored)
    if isinstance(stored.model, TaErBand) and stored.model.channels == 1:
        del arguments["channels"]  # its modules for further microphones start at zero
    _adopt_for_training(settings, stored.blueprint, arguments, any_class)
    built = settings.resolved()["model"].value
    for key, value in arguments.items():
        if isinstance(built, dict) and built.get(key, value) != value:
            logger.warning("--init was trained with %s %s, and this run has %s", key, value, built[key])
    return stored


def transfer(stored: storage.Stored, model: nn.Module) -> None:
    """Load every stored tensor, but for optional parts that `model` lacks. Further modules keep their own start."""
    source, own = weights_of(stored.model), weights_of(model)
    kept = {name: tensor for name, tensor in source.items() if name in own or not name.startswith(OPTIONAL_PARTS)}
    misfits = [name for name, tensor in kept.items() if name not in own or own[name].shape != tensor.shape]
    if misfits:
        settings = ", ".join(f"{key} {value}" for key, value in _arguments(stored).items() if value is not None)
        raise InputError(
            f"the weights of --init do not fit this model: {len(misfits)} of {len(kept)} tensors differ, such as "
            f"{misfits[0]}. They are those of a {type(stored.model).__name__} with {settings}; "
            "keep those settings, or leave out --init"
        )
    model.load_state_dict(own | _as_backward_series(source, own) | kept)
    counts = (len(kept), len(source) - len(kept), len(own) - len(kept))
    logger.info("Loaded %d stored tensors; %d of parts that this model lacks are left out, and %d are new", *counts)


def _as_backward_series(source: dict[str, Tensor], own: dict[str, Tensor]) -> dict[str, Tensor]:
    """A series that runs backward in time starts as a copy of the stored one that runs forward."""
    copies = {f"backward.{name}": tensor for name, tensor in source.items()}
    return {name: tensor for name, tensor in copies.items() if name in own and own[name].shape == tensor.shape}


def _load(source: str, trust: bool, not_from: Path | None = None) -> storage.Stored:
    path = Path(source).expanduser()
    is_checkpoint = (path / "CKPT.yaml").is_file()
    path = path if is_checkpoint else locate(source)
    if not_from is not None and path.resolve().is_relative_to((not_from / "model").resolve()):
        raise InputError(
            f"training would overwrite the model that it starts from, {path}; choose another --output_folder"
        )
    if not is_checkpoint:
        return storage.load(path, trust=trust)
    save, weights = path.absolute().parent, path / "model.ckpt"
    if (record := read_record(save)) is not None:
        model = build(
            record["model"], weights, source=save / RECORD_FILE, trust=trust, channels=record.get("channels", 1)
        )
        return storage.Stored(model, record["model"], {})
    if not (save.parent / "model").is_dir():
        raise InputError(f"nothing says which model {path} holds; leave it in its run's save/ folder")
    return storage.load(save.parent / "model", trust=trust, weights=weights)


def _arguments(stored: storage.Stored) -> dict[str, Any]:
    """The stored model's settings, with those that it left at their defaults."""
    parameters = inspect.signature(type(unwrapped(stored.model))).parameters.values()
    defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
    return defaults | (stored.blueprint.value if isinstance(stored.blueprint.value, dict) else {})


def _keys_of_model(values: dict[str, Any]) -> list[str]:
    """The top-level keys that the YAML passes on to its model under the same name."""
    passed = values["model"].value if isinstance(values["model"], Tagged) else None
    return [key for key in passed if passed[key] == Tagged("ref", f"<{key}>")] if isinstance(passed, dict) else []


def _adopt_for_test(settings: Settings, own: Path) -> storage.Stored:
    values = settings.values
    if not values["pretrained"] and not (own / SETTINGS_FILE).exists():
        raise InputError(
            f"there is no trained model or checkpoint to test in {own.parent}; "
            "train first, point --output_folder at a run, or name a model with --pretrained"
        )
    stored = _load(values["pretrained"] or str(own), values["trust"])
    blueprint, arguments, channels = stored.blueprint, _arguments(stored), stored.model.channels
    if stored.model.beams and "channels" in settings.given:  # its weights fit any array
        arguments["channels"] = channels = settings.given["channels"]
        blueprint = Tagged(blueprint.tag, blueprint.value | {"channels": channels})
    for key in _keys_of_model(values):
        if key in settings.given and settings.given[key] != arguments.get(key):
            remedy = "--test_order cuts the series" if key == "order" else "leave the flag out"
            raise InputError(f"the model to test has {key} {arguments.get(key)}, not {settings.given[key]}; {remedy}")
    values |= {"model": blueprint, "channels": channels}
    return stored


def _adopt_for_training(settings: Settings, blueprint: Tagged, arguments: dict[str, Any], any_class: bool) -> None:
    values, keys = settings.values, _keys_of_model(settings.values)
    if is_shipped(settings.model_file):
        if blueprint.tag != values["model"].tag and not any_class:
            kinds = [tag.rpartition(".")[2] for tag in (blueprint.tag, values["model"].tag)]
            raise InputError(
                f"--init is a {kinds[0]}, and {settings.model_file.name} describes a {kinds[1]}; "
                "name a model file of the same kind, or leave out --init"
            )
        passed = [key for key in keys if key in (*arguments, *settings.given) or blueprint.tag == values["model"].tag]
        for key in set(keys) - {*passed, "channels", "causal"}:
            del values[key]
        references = {key: Tagged("ref", f"<{key}>") for key in passed}
        values["model"] = Tagged(blueprint.tag, (blueprint.value or {}) | references)
    else:
        written = read_file(settings.model_file)
        keys = [key for key in ("channels", "causal") if not isinstance(written.get(key), int)]
    asked = set(settings.given)
    if "preset" in asked:
        asked |= set(values["presets"][values["preset"]])
    values |= {key: arguments[key] for key in keys if key in arguments and key not in asked}
