"""What is stored has its say in a run's settings: a model to score or to train on from, or an earlier release's run."""

import inspect
import logging
from pathlib import Path
from typing import NamedTuple

from torch import Tensor, nn

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.experiment import model_files
from taer_brain.experiment.flags import Flags
from taer_brain.experiment.model_files import Values
from taer_brain.experiment.record import FACTS, FORMAT_VERSION, RECORD_FILE, blueprint_of, read_record
from taer_brain.experiment.resolving import Draft, Run
from taer_brain.experiment.settings import free_keys
from taer_brain.models import TaErBand
from taer_brain.storage import folder as storage
from taer_brain.storage.building import OUR_CLASSES, build, names_other_code, weights_of
from taer_brain.storage.own_code import make_importable
from taer_brain.storage.sources import DEFAULT_MODEL, SETTINGS_FILE, locate
from taer_brain.tagged_yaml import Tagged

logger = logging.getLogger(__name__)
OPTIONAL_PARTS = ("surrogates.", "top_band.", "detector.", "post_filter.", "backward.")


class Origin(NamedTuple):
    blueprint: Tagged
    folder: Path  # of the model, where its own code lies
    model: nn.Module | None  # None when a checkpoint has the weights


def resolve(corpus: str, model_file: str | None, flags: Flags, own_brain: bool) -> tuple[Run, Origin | None]:
    """The run, and where its weights come from. Without a model file, it takes ours for the model of `--init`."""
    draft = Draft(corpus, model_file or DEFAULT_MODEL, flags)
    values, save = draft.values, draft.output / "save"
    test_only = values.get("test_only")
    if values["pretrained"] and not test_only:
        raise InputError("--pretrained scores a model and goes with --test_only; to train on from one, use --init")
    record = None if values["pretrained"] else read_record(save)
    is_older = record is not None and record["format_version"] < FORMAT_VERSION
    if test_only:
        origin = _load_for_test(values["pretrained"], draft.output / "model", values["trust"])
    elif record is not None and is_older:
        _take_older_run(draft, record, save / RECORD_FILE)
        return draft.finish(own_brain), None
    elif not values["init"]:
        return draft.finish(own_brain), None
    elif record is None:
        origin = _load(values["init"], values["trust"], not_from=draft.output)
    else:  # the model that the run started from may be gone
        origin = Origin(blueprint_of(record), draft.output / "model", None)

    if model_file is None and not is_older:
        draft = Draft(corpus, model_files.shipped_for(origin.blueprint) or DEFAULT_MODEL, flags)
        draft.suggested |= {"preset": "ours"} if "presets" in draft.own else {}
        draft.output = save.parent
    if test_only:
        _take_for_test(draft, origin)
    else:
        source = origin.folder if record is None else save / RECORD_FILE
        _take_for_training(draft, origin, source, any_class=model_file is None)
    return draft.finish(own_brain), origin


def transfer(origin: Origin, model: nn.Module, blueprint: Tagged) -> None:
    """Load every stored tensor, but for optional parts that `model` lacks. Further modules keep their own start."""
    if origin.model is None:
        return
    source, own, arguments = weights_of(origin.model), weights_of(model), _arguments(origin.blueprint)
    kept = {name: tensor for name, tensor in source.items() if name in own or not name.startswith(OPTIONAL_PARTS)}
    misfits = [name for name, tensor in kept.items() if name not in own or own[name].shape != tensor.shape]
    if misfits:
        settings = ", ".join(f"{key} {value}" for key, value in arguments.items() if value is not None)
        raise InputError(
            f"the weights of --init do not fit this model: {len(misfits)} of {len(kept)} tensors differ, such as "
            f"{misfits[0]}. They are those of a {_class_name(origin.blueprint)} with {settings}; "
            "keep those settings, or leave out --init"
        )
    model.load_state_dict(own | _as_backward_series(source, own) | kept)
    for key, value in _arguments(blueprint).items():
        if arguments.get(key, value) != value:
            logger.warning("The stored model was trained with %s %s, and this run has %s", key, arguments[key], value)
    counts = (len(kept), len(source) - len(kept), len(own) - len(kept))
    logger.info("Loaded %d stored tensors; %d of parts that this model lacks are left out, and %d are new", *counts)


def _as_backward_series(source: dict[str, Tensor], own: dict[str, Tensor]) -> dict[str, Tensor]:
    """A series that runs backward in time starts as a copy of the stored one that runs forward."""
    copies = {f"backward.{name}": tensor for name, tensor in source.items()}
    return {name: tensor for name, tensor in copies.items() if name in own and own[name].shape == tensor.shape}


def _load(source: str, trust: bool, not_from: Path | None = None) -> Origin:
    path = Path(source).expanduser()
    is_checkpoint = (path / "CKPT.yaml").is_file()
    path = (path if is_checkpoint else locate(source)).absolute()
    if not_from is not None and path.resolve().is_relative_to((not_from / "model").resolve()):
        raise InputError(f"training would overwrite {path}, which it starts from; choose another --output_folder")
    folder, weights = (path.parent.parent / "model", path / "model.ckpt") if is_checkpoint else (path, None)
    if weights and (record := read_record(path.parent)) is not None:
        blueprint, channels = blueprint_of(record), record.get("channels", 1)
        model = build(blueprint, weights, path.parent / RECORD_FILE, trust, channels, code_folder=folder)
        return Origin(blueprint, folder, model)
    if weights and not folder.is_dir():
        raise InputError(f"nothing says which model {path} holds; leave it in its run's save/ folder")
    stored = storage.load(folder, trust=trust, weights=weights)
    return Origin(stored.blueprint, folder, stored.model)


def _load_for_test(pretrained: str | None, own: Path, trust: bool) -> Origin:
    if not pretrained and not (own / SETTINGS_FILE).exists():
        raise InputError(
            f"there is no trained model or checkpoint to test in {own.parent}; "
            "train first, point --output_folder at a run, or name a model with --pretrained"
        )
    return _load(pretrained or str(own), trust)


def _take_for_test(draft: Draft, origin: Origin) -> None:
    """The stored model's settings win, and a flag that contradicts them is refused."""
    values, given = draft.values, draft.given
    blueprint, channels = origin.blueprint, getattr(origin.model, "channels", 1)
    if getattr(origin.model, "beams", 0) and "channels" in given:  # its weights fit any array
        channels = given["channels"]
        blueprint = Tagged(blueprint.tag, blueprint.value | {"channels": channels})
    arguments = _arguments(blueprint)
    for key in _passed_keys(values):
        if key in given and given[key] != arguments.get(key):
            remedy = "--test_order cuts the series" if key == "order" else "leave the flag out"
            raise InputError(f"the model to test has {key} {arguments.get(key)}, not {given[key]}; {remedy}")
    draft.spent = tagged_yaml.references(values["model"])
    draft.imposed = {"model": blueprint, "channels": channels}


def _take_for_training(draft: Draft, origin: Origin, source: Path, any_class: bool) -> None:
    values, blueprint, choices = draft.values, origin.blueprint, draft.choices
    same_class = blueprint.tag == values["model"].tag
    if not same_class and not any_class and "model" not in choices:
        raise InputError(
            f"--init is a {_class_name(blueprint)}, and {draft.path.name} describes a {_class_name(values['model'])}; "
            "name a model file of the same kind, or leave out --init"
        )
    arguments = _arguments(blueprint)
    passed = [key for key in _passed_keys(values) if same_class or key in arguments or key in choices]
    kept = set(draft.own.get("presets", {}).get(draft.preset, ())) if "preset" in choices else set()
    if isinstance(origin.model, TaErBand) and origin.model.channels == 1:
        kept.add("channels")  # its modules for further microphones start at zero
    taken = {key: arguments[key] for key in passed if key in arguments and key not in kept}
    references = {key: Tagged("ref", f"<{key}>") for key in passed}
    stored = blueprint.value or {}
    taken["model"] = Tagged(blueprint.tag, stored | references if isinstance(stored, dict) else stored)
    if names_other_code(blueprint) and "model" not in choices:
        taken["code_folder"] = str(origin.folder)
        if values["trust"]:
            make_importable(blueprint, origin.folder)
    draft.suggest(taken, source)


def _take_older_run(draft: Draft, record: Values, source: Path) -> None:
    """Our defaults have changed since it began, so its own settings stand in for them."""
    before = draft.values
    same_model = record["model"].tag == before["model"].tag or before["init"]
    if same_model and record.get("corpus") == before["corpus"]:  # or else the comparison of the settings refuses
        taken = {key: node for key, node in record.items() if key not in (*FACTS, *free_keys(draft.corpus))}
        draft.suggest(({"preset": None} if "preset" in before else {}) | taken, source)
    after = draft.values
    changed = [key for key in before if before[key] != after[key] and not tagged_yaml.tags(after[key])]
    if changed:
        kept = ", ".join(f"{key} {after[key]}" for key in changed)
        logger.warning("This run began under an earlier release, and keeps its settings: %s", kept)


def _arguments(blueprint: Tagged) -> Values:
    """A model's settings, with those that it left at the defaults of our class."""
    parameters = inspect.signature(OUR_CLASSES[blueprint.tag]).parameters if blueprint.tag in OUR_CLASSES else {}
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    return defaults | (blueprint.value if isinstance(blueprint.value, dict) else {})


def _passed_keys(values: Values) -> list[str]:
    """The top-level keys that the file passes on to its model under the same name."""
    passed = values["model"].value
    return [key for key in passed if passed[key] == Tagged("ref", f"<{key}>")] if isinstance(passed, dict) else []


def _class_name(blueprint: Tagged) -> str:
    return blueprint.tag.rpartition(".")[2]
