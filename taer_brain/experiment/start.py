"""What is stored has its say in a run's settings: a model to score or to train on from, or an earlier release's run."""

import hashlib
import inspect
import logging
from pathlib import Path
from typing import NamedTuple

from torch import nn

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.experiment import model_files
from taer_brain.experiment.flags import Flags
from taer_brain.experiment.model_files import Values
from taer_brain.experiment.record import FACTS, FORMAT_VERSION, RECORD_FILE, blueprint_of, read_record
from taer_brain.experiment.resolving import Draft, Run
from taer_brain.experiment.settings import free_keys
from taer_brain.experiment.transfer import transfer
from taer_brain.storage import folder as storage
from taer_brain.storage.building import OUR_CLASSES, build, names_other_code
from taer_brain.storage.own_code import make_importable
from taer_brain.storage.sources import (
    DEFAULT_MODEL,
    DRY_FORMS,
    OFFLINE_MODEL,
    SETTINGS_FILE,
    WEIGHTS_FILE,
    locate,
    shipped_names,
)
from taer_brain.tagged_yaml import Tagged

logger = logging.getLogger(__name__)
# TaErBand's parts that keep it from streaming, when they are off. The second starts as no change at all.
NO_LOOKING_AHEAD = {"both_ways": False, "look_ahead": 0, "beams": 0}
LOOK_AHEAD_BLOCKS = 2
# Stored weights serve a model that differs in these.
ADAPTABLE = {"order", "channels", "filter_and_sum", "full_band", "detect_speech", "late_order", *NO_LOOKING_AHEAD}


class Origin(NamedTuple):
    blueprint: Tagged
    folder: Path  # of the model, where its own code lies
    model: nn.Module | None = None  # None when a checkpoint has the weights
    weights: Path | None = None


def resolve(corpus: str, model_file: str | None, flags: Flags, own_brain: bool) -> tuple[Run, Origin | None]:
    """The run, and where its weights come from. Without a model file, it takes ours for the model of `--init`."""
    draft = Draft(corpus, model_file or DEFAULT_MODEL, flags, named=model_file is not None)
    values, save = draft.values, draft.output / "save"
    test_only = values.get("test_only")
    if values["pretrained"] and not test_only:
        raise InputError("--pretrained scores a model and goes with --test_only; to train on from one, use --init")
    record = None if values["pretrained"] else read_record(save)
    if test_only:
        origin = _load_for_test(values["pretrained"], draft.output / "model", values["trust"])
    elif record is not None and record["format_version"] < FORMAT_VERSION:
        _take_older_run(draft, record, save / RECORD_FILE)
        return draft.finish(own_brain), None
    elif not (init := values["init"] or _start_demo(draft, own_brain)):
        return draft.finish(own_brain), None
    elif record is None:
        origin = _load(init, values["trust"], not_from=draft.output)
    else:  # the model that the run started from may be gone
        origin = Origin(blueprint_of(record), draft.output / "model")

    if model_file is None:
        draft = Draft(corpus, model_files.shipped_for(origin.blueprint) or DEFAULT_MODEL, flags, named=False)
        draft.suggested |= {"preset": "ours"} if "chosen" in draft.own else {}
        draft.output = save.parent
    if test_only:
        _take_for_test(draft, origin)
    else:
        _take_for_training(draft, origin, origin.folder if record is None else save / RECORD_FILE)
    past = record or {}
    heard = {*values["heard"], *past.get("heard", ()), *storage.heard_by(origin.folder)}
    draft.imposed |= {"heard": sorted(map(str, heard))}
    if not test_only:
        weights = origin.weights
        checksum = hashlib.sha256(weights.read_bytes()).hexdigest() if weights else str(past.get("init_sha256"))
        if values["init_sha256"] not in (None, checksum):
            logger.warning("%s no longer has the weights that this file's run started from", init)
        draft.imposed |= {"init_sha256": checksum}
    return draft.finish(own_brain), origin


def load_origin(origin: Origin, model: nn.Module, blueprint: Tagged) -> None:
    if origin.model is None:
        return
    arguments = _arguments(origin.blueprint)
    settings = ", ".join(f"{key} {value}" for key, value in arguments.items() if value is not None)
    transfer(origin.model, model, f"a {_class_name(origin.blueprint)} with {settings}")
    for key, value in _arguments(blueprint).items():
        if arguments.get(key, value) != value:
            logger.warning("The stored model was trained with %s %s, and this run has %s", key, arguments[key], value)


def _start_demo(draft: Draft, own_brain: bool) -> str | None:
    """The shipped weights that a demo starts from, if there are any of this kind and shape."""
    if not draft.demo or "init" in draft.choices:
        return None
    blueprint = draft.finish(own_brain).resolved["model"]
    name = model_files.shipped_for(blueprint)
    name = OFFLINE_MODEL if name == DEFAULT_MODEL and not draft.values["causal"] else name
    name = DRY_FORMS.get(name or "", name) if getattr(draft.corpus, "dry_target", False) else name
    if name not in shipped_names():
        return None
    stored = _arguments(tagged_yaml.parse((locate(name) / SETTINGS_FILE).read_bytes())["model"])
    # With the other causality the recurrences are new, and so few steps would not mend that. TaErBand keeps its own.
    free = ADAPTABLE | ({"causal"} if "both_ways" in stored else set())
    if any(stored.get(key) != value for key, value in _arguments(blueprint).items() if key not in free):
        return None
    draft.suggested["init"] = name
    draft.override("demo-tuning")
    return name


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
        return Origin(blueprint, folder, model, weights)
    if weights and not folder.is_dir():
        raise InputError(f"nothing says which model {path} holds; leave it in its run's save/ folder")
    stored = storage.load(folder, trust=trust, weights=weights)
    return Origin(stored.blueprint, folder, stored.model, weights or folder / WEIGHTS_FILE)


def _load_for_test(pretrained: str | None, own: Path, trust: bool) -> Origin:
    if not pretrained and not (own / SETTINGS_FILE).exists():
        raise InputError(
            f"there is no trained model or checkpoint to test in {own.parent}; "
            "train first, point --output_folder at a run, or name a model with --pretrained"
        )
    return _load(pretrained or str(own), trust)


def _take_for_test(draft: Draft, origin: Origin) -> None:
    """The stored model's settings win, and a flag that contradicts them is refused.

    Another's mono model hears all of a corpus's channels through the array loop. One with beams fits any array too.
    """
    values, given = draft.values, draft.given
    blueprint, channels = origin.blueprint, getattr(origin.model, "channels", 1)
    if getattr(origin.model, "beams", 0) and "channels" in given:
        channels = given["channels"]
        blueprint = Tagged(blueprint.tag, blueprint.value | {"channels": channels})
    arguments = _arguments(blueprint)
    if values["pretrained"] and channels == 1:
        arguments["channels"] = draft.array_channels = (values | given)["channels"]
    for key in _passed_keys(values):
        if key in given and given[key] != arguments.get(key):
            remedy = "--test_order cuts the series" if key == "order" else "leave the flag out"
            raise InputError(f"the model to test has {key} {arguments.get(key)}, not {given[key]}; {remedy}")
    draft.spent = tagged_yaml.references(values["model"])
    draft.imposed = {"model": blueprint, "channels": channels}


def _take_for_training(draft: Draft, origin: Origin, source: Path) -> None:
    """The stored model's settings fill the keys that are open."""
    values, blueprint, choices = draft.values, origin.blueprint, draft.choices
    same_class = blueprint.tag == values["model"].tag
    if not same_class and "model" in choices and {blueprint.tag, values["model"].tag} <= OUR_CLASSES.keys():
        raise InputError(
            f"--init is a {_class_name(blueprint)}, and {draft.path.name} describes a {_class_name(values['model'])}; "
            "name a model file of the same kind, or leave out --init"
        )
    arguments = _arguments(blueprint)
    passed = [key for key in _passed_keys(values) if same_class or key in arguments or key in choices]
    taken = {key: arguments[key] for key in passed if key in arguments}
    if taken.get("late_order") and not taken.get("nearest"):
        taken["late_order"] = False  # it would double a run's cost, for an order that streams leave out by default
    if "preset" in choices:
        taken = {key: value for key, value in taken.items() if key not in draft.preset_keys}
    if "channels" in draft.corpus.fixed:
        taken.pop("channels", None)
    if "causal" in draft.corpus.fixed and "causal" not in choices:
        taken = _with_causality(taken, values["causal"])
    references = {key: Tagged("ref", f"<{key}>") for key in passed}
    stored = blueprint.value or {}
    taken["model"] = Tagged(blueprint.tag, stored | references if isinstance(stored, dict) else stored)
    if names_other_code(blueprint) and "model" not in choices:
        taken["code_folder"] = str(origin.folder)
        if values["trust"]:
            make_importable(blueprint, origin.folder)
    draft.suggest(taken, source)


def _with_causality(taken: Values, causal: bool) -> Values:
    """A TaErBand whose recurrences run forward keeps them, and gains or loses the parts that look ahead."""
    if not (taken.get("causal") and NO_LOOKING_AHEAD.keys() <= taken.keys()):
        return taken | {"causal": causal}
    if causal:
        return taken | NO_LOOKING_AHEAD
    return taken if any(taken[key] for key in NO_LOOKING_AHEAD) else taken | {"look_ahead": LOOK_AHEAD_BLOCKS}


def _take_older_run(draft: Draft, record: Values, source: Path) -> None:
    """Our defaults have changed since it began, so its own settings stand in for them."""
    before = draft.values
    same_model = record["model"].tag == before["model"].tag or before["init"]
    if same_model and record.get("corpus") == before["corpus"]:  # or else the comparison of the settings refuses
        free = free_keys(draft.corpus) - {"init", "cuda_graph"}
        taken = {key: node for key, node in record.items() if key not in (*FACTS, *free)}
        if (
            not draft.is_runs_file
        ):  # that release let its defaults be replaced, and they are not told from a user's values
            draft.fixed = draft.fixed - taken.keys() - tagged_yaml.references(draft.own)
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
