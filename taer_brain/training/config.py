"""A recipe's settings. From weakest to strongest: defaults, the corpus file, the model file, the flags."""

import difflib
import inspect
import io
import pydoc
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hyperpyyaml import load_hyperpyyaml, resolve_references
from speechbrain.utils.run_opts import RunOptions

from taer_brain import tagged_yaml
from taer_brain.errors import InputError, TaErError
from taer_brain.storage.sources import first_line
from taer_brain.tagged_yaml import Tagged
from taer_brain.training import released
from taer_brain.training.settings import DEFAULTS, KINDS, PATH, check

_PACKAGE = Path(__file__).parent.parent
HPARAMS = _PACKAGE / "hparams" if (_PACKAGE / "hparams").is_dir() else _PACKAGE.parent / "hparams"
RUN_OPTIONS = {k: v for k, v in RunOptions().as_dict().items() if k not in ("param_file", "overridden_args")}
# What the Brain and the recipes read besides the declared settings.
STRUCTURE = (
    *("model", "modules", "loss", "opt_class", "optimizers", "epoch_counter", "checkpointer", "train_logger"),
    *("blueprint", "data", "channels", "causal", "corpus", "prepare", "write_demo", "demo_folders"),
)
_TYPE_WORDS = {bool: "True or False", int: "a whole number", float: "a number", list: "a list", str: "a word"}

Flags = Mapping[str, str | None]


@dataclass
class Settings:
    values: dict[str, Any]  # plain data, with references unresolved
    run_options: dict[str, Any]  # SpeechBrain's own, from the command line
    demo: bool
    given: dict[str, Any]  # all flags, converted
    model_file: Path

    def resolved(self, **changes: Any) -> dict[str, Any]:
        """Plain data with every reference replaced by its value."""
        return self._read(self.values | changes, lambda stream: tagged_yaml.parse(resolve_references(stream).read()))

    def instantiate(self) -> dict[str, Any]:
        return self._read(self.values, load_hyperpyyaml)

    def _read(self, values: dict[str, Any], reader: Callable[[io.StringIO], Any]) -> dict[str, Any]:
        # HyperPyYAML would read a path such as "(old)" as a tuple, and "<old>" as a reference.
        texts = {key: value for key, value in values.items() if is_text(key) and isinstance(value, str)}
        others = {key: None if key in texts else tagged_yaml.fill(value, texts) for key, value in values.items()}
        stream = io.StringIO(tagged_yaml.dump(others))
        stream.name = str(
            Path(self.values["code_folder"] or HPARAMS, self.model_file.name)
        )  # !include: starts from there
        with _building(self.model_file):
            return reader(stream) | texts


@contextmanager
def _building(path: Path) -> Iterator[None]:
    try:
        yield
    except TaErError:
        raise
    except Exception as error:  # the file may name any code
        cause = "; ".join(map(str, error.args)) if isinstance(error, TypeError) else first_line(error)
        raise InputError(f"the settings cannot be built ({cause}); check {path} and the flags") from error


def is_text(key: str) -> bool:
    """Whether a setting is a path or a name, which a flag passes on untouched."""
    return key in KINDS and KINDS[key].verbatim


def split_flags(arguments: Sequence[str]) -> dict[str, str | None]:
    """`--a 1 --b=2 --c` -> {"a": "1", "b": "2", "c": None}. SpeechBrain's parser mangles `=` and takes prefixes."""
    flags: dict[str, str | None] = {}
    key = None
    for argument in arguments:
        if argument.startswith("--"):
            name, equals, text = argument[2:].partition("=")
            key = name.replace("-", "_")
            flags[key] = text if equals else None
        elif key is not None and flags[key] is None:
            flags[key] = argument
        else:
            raise InputError(f"{argument!r} belongs to no flag; write --name value, and lists as --name a,b")
    return flags


def load_settings(corpus: str, model_file: str, flags: Flags, own_brain: bool = False) -> Settings:
    """With `own_brain` the recipe has a Brain of its own, which may read keys of its own."""
    path = find_model_file(model_file)
    own = read_file(path)
    if "model" not in own:
        raise InputError(f"{path} defines no model; start from a copy of {HPARAMS / 'taer.yaml'}")
    data = read_file(HPARAMS / "corpora" / f"{corpus}.yaml")
    if own.get("corpus", data["corpus"]) != data["corpus"] and own.get("prepare") != data["prepare"]:
        raise InputError(f"{path} is a run on {own['corpus']}, and this is {data['corpus']}; use that corpus's recipe")
    shorter = data.pop("demo", None)
    demo = shorter is not None and not _text(flags.get("data_folder", own.get("data_folder")))
    name = corpus + "-demo" if demo else corpus
    output = Path(flags.get("output_folder") or Path("results", name, path.stem)).expanduser()
    if is_shipped(path) and "test_only" not in flags:
        own = released.settings_of_run(output, own, trust="trust" in flags) or own

    values = own | {key: value for key, value in (DEFAULTS | data).items() if key not in own}
    if "data" in own:
        values["data"] = own["data"] | {"name": name, "channels": data["channels"], "causal": data["causal"]}
    if demo and "corpus" not in own:  # a run's own file has had these
        values |= {key: value for key, value in shorter.items() if not _is_users_choice(key, own, path)}
    known = {key: value for key, value in (RUN_OPTIONS | values).items() if key != "data"}
    given = {key: _convert(key, text, known) for key, text in flags.items()}
    values |= {key: value for key, value in given.items() if key in values}
    if (given.get("max_minutes") or given.get("max_steps")) and "number_of_epochs" not in given:
        values["number_of_epochs"] = released.UNLIMITED_EPOCHS
    values["output_folder"] = values["output_folder"] or str(output)
    if not is_shipped(path):
        values["code_folder"] = values["code_folder"] or str(path.parent)

    run_options = {key: value for key, value in given.items() if key in RUN_OPTIONS}
    settings = Settings(values, run_options, demo, given, path)
    _settle(settings)
    _refuse_unread(settings, own_code=own_brain or values["brain_class"] is not None)
    return settings


def _is_users_choice(key: str, own: Mapping[str, Any], path: Path) -> bool:
    """Whether a model file sets `key` to something that none of ours does."""
    if key not in own or "modules" not in own or is_shipped(path):
        return False
    return all(read_file(ours).get(key) != own[key] for ours in HPARAMS.glob("*.yaml"))


def _settle(settings: Settings) -> None:
    """Check every value, and make paths absolute, so that the run's own file works from any folder."""
    values = settings.values
    check({key: value for key, value in (values | settings.run_options).items() if not isinstance(value, Tagged)})
    if values["code_folder"]:
        sys.path.append(str(Path(values["code_folder"]).expanduser().absolute()))
    resolved = settings.resolved()
    check({key: value for key, value in resolved.items() if not isinstance(value, Tagged)})
    for key, value in resolved.items():
        if KINDS.get(key) is PATH and value is not None and not isinstance(value, Tagged):
            values[key] = str(Path(str(value)).expanduser().absolute())


def _refuse_unread(settings: Settings, own_code: bool) -> None:
    values = settings.values
    prepare = pydoc.locate(values["prepare"].tag.partition(":")[2])
    read = {*DEFAULTS, *RUN_OPTIONS, *STRUCTURE, *(inspect.signature(prepare).parameters if callable(prepare) else ())}
    read |= set(re.findall(r"<(\w+)", tagged_yaml.dump(values)))
    of_first_release = "modules" not in values
    for key in values:
        if key in read or str(key).startswith("__") or (of_first_release and key in KINDS):
            continue
        near = difflib.get_close_matches(str(key), read - {key}, 1, 0.85)
        if near or not (own_code or of_first_release):
            where = f"--{key}" if key in settings.given else f"{key} in {settings.model_file}"
            remedy = f"did you mean {near[0]}?" if near else f"remove it, or use it as !ref <{key}>"
            raise InputError(f"nothing reads {where}; {remedy}")


def find_model_file(name: str) -> Path:
    shipped = {path.stem: path for path in sorted(HPARAMS.glob("*.yaml"))}
    if Path(name).is_file():
        return Path(name)
    if Path(name).stem in shipped and Path(name).parent in (Path(), Path("hparams")):
        return shipped[Path(name).stem]
    raise InputError(f"there is no model file {name}; give a YAML file or one of: {', '.join(shipped)}")


def is_shipped(path: Path) -> bool:
    """Whether this is one of our model files, or an unchanged copy under its name."""
    ours = HPARAMS / path.name
    return ours.is_file() and ours.read_bytes() == path.read_bytes()


def read_file(path: Path) -> dict[str, Any]:
    try:
        values = tagged_yaml.parse(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path} cannot be read as YAML: {error}") from error
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold `key: value` lines; start from a copy of {HPARAMS / 'taer.yaml'}")
    return values


def _text(text: Any) -> Any:
    return None if str(text).lower() in ("null", "none") else text


def _convert(key: str, text: str | None, known: Mapping[str, Any]) -> Any:
    """A flag's text as its declared type or, for a user's own key, as the type of the value that it replaces."""
    if key not in known:
        near = difflib.get_close_matches(key, known, 1)
        raise InputError(f"there is no flag --{key}; " + (f"did you mean --{near[0]}?" if near else "see --help"))
    expected = KINDS[key].type if key in KINDS else type(known[key])
    if not text:
        if expected is bool:
            return True
        raise InputError(f"--{key} needs a value")
    if is_text(key):
        return _text(text)
    listed = KINDS[key].listed if key in KINDS else expected is list
    try:
        value = tagged_yaml.parse(f"[{text}]" if listed and not text.startswith("[") else text)
    except yaml.YAMLError as error:
        raise InputError(f"--{key} {text} is not a YAML value ({first_line(error)})") from error
    if key not in KINDS and expected in _TYPE_WORDS:
        fitting = (int, float) if expected is float else (expected,)
        if type(value) not in fitting:
            raise InputError(f"--{key} must be {_TYPE_WORDS[expected]}, not {text!r}")
    return value
