"""A run's settings, resolved once into one HyperPyYAML file.

A flag wins, and then what the model file says. Only the keys that it leaves open or out can come from elsewhere: the
model of `--init`, a file of overrides, the corpus and our defaults.
"""

import difflib
import io
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hyperpyyaml import load_hyperpyyaml, resolve_references
from hyperpyyaml.core import recursive_resolve

from taer_brain import overrides, tagged_yaml
from taer_brain.corpora.catalogue import CORPORA
from taer_brain.corpora.settings import CorpusSettings, PublishedCorpus
from taer_brain.errors import InputError, TaErError
from taer_brain.experiment import model_files, older
from taer_brain.experiment.flags import Flags, checked, converted, refuse_unknown
from taer_brain.experiment.model_files import TABLES, Values
from taer_brain.experiment.settings import RUN_OPTIONS, SHAPING_OPTIONS, Limits, RunSettings
from taer_brain.overrides import HPARAMS
from taer_brain.storage.sources import first_line
from taer_brain.storage.trust import WRITERS, refuse_code, refuse_writing_elsewhere
from taer_brain.tagged_yaml import Tagged

OBJECTS = ("model", "modules", "opt_class", "epoch_counter", "checkpointer")  # every model file has these
_ALSO_READ = ("loss", "train_logger", "blueprint", "corpus", "preset", "channels", "causal")


@dataclass
class Run:
    values: Values  # the one file, as plain data
    corpus: type[CorpusSettings]
    demo: bool
    given: Values  # the flags
    choices: set[str]
    model_file: Path
    array_channels: int = 1

    @cached_property
    def resolved(self) -> Values:
        """Plain data with every reference replaced by its value."""
        return self._read(lambda stream: tagged_yaml.parse(resolve_references(stream).read()))

    @property
    def run_options(self) -> Values:
        return {key: value for key, value in self.given.items() if key in RUN_OPTIONS}

    def instantiate(self) -> Values:
        return self._read(load_hyperpyyaml)

    def _read(self, reader: Callable[[io.StringIO], Values]) -> Values:
        # HyperPyYAML would read "<old>" in a path as a reference.
        texts = {key: value for key, value in self.values.items() if isinstance(value, str) and "<" in value}
        others = {key: None if key in texts else tagged_yaml.fill(node, texts) for key, node in self.values.items()}
        stream = io.StringIO(tagged_yaml.dump(others))
        stream.name = str(Path(self.values["code_folder"] or HPARAMS, self.model_file.name))  # for !include:
        try:
            return reader(stream) | texts
        except TaErError:
            raise
        except Exception as error:  # the file may name any code
            cause = "; ".join(map(str, error.args)) if isinstance(error, TypeError) else first_line(error)
            message = f"the settings cannot be built ({cause}); check {self.model_file} and the flags"
            raise InputError(message) from error


class Draft:
    """A model file, a corpus and the flags, until what is stored has had its say."""

    def __init__(self, corpus: str, model_file: str, flags: Flags, named: bool = True) -> None:
        """Unless the user has `named` the file, it is ours, and all that it says is open."""
        if corpus not in CORPORA:
            raise InputError(f"there is no corpus {corpus}; there are: {', '.join(CORPORA)}")
        flags = older.translated_flags(flags)
        self.corpus, self.flags, self.path = CORPORA[corpus], flags, model_files.find(model_file)
        self.classes = (RunSettings, self.corpus, Limits)
        self.own = older.translated(model_files.read(self.path))
        self.fixed = self.own.keys() - model_files.open_keys(self.own) if named else set()
        self.suggested: Values = {}  # these replace what is neither fixed nor a flag
        self.imposed: Values = {}  # and these anything
        self.spent: set[str] = set()  # keys that were obeyed, though nothing refers to them
        self.array_channels = 1  # that a mono model hears through the array loop
        self._stored: list[tuple[Values, Path]] = []  # what someone else may have written

        self.in_run = (self.path.parent / "save").is_dir() and self.path.name == "hyperparams.yaml"
        self.is_runs_file = self.in_run or "corpus" in self.own
        if self.is_runs_file:
            self.own.pop("trust", None)
            self._stored.append((self.own, self.path))
        if self.own.get("corpus", self.corpus.title) != self.corpus.title:
            raise InputError(f"{self.path} is a run on {self.own['corpus']}; use that corpus's recipe")

        self.given = converted({key: flags[key] for key in flags if key in self._declared()}, self.classes, {})
        self.demo = issubclass(self.corpus, PublishedCorpus) and not (self.own | self.given).get("data_folder")
        self.data = {
            "name": corpus + "-demo" * self.demo,
            "channels": self.corpus.channels,
            "causal": self.corpus.causal,
        }
        names = ["demo", f"demo-{corpus}"] * self.demo + ["dereverb"] * bool((self.own | self.given).get("dereverb"))
        for name in names:
            self.override(name)
        self.given = converted(flags, self.classes, RUN_OPTIONS | self._unflagged())
        self.output = self._output_folder()

    @property
    def choices(self) -> set[str]:
        return self.fixed | set(self.flags)

    @property
    def preset(self) -> Any:
        written = model_files.inlined(self.own, self.data, None).get("preset")
        return self.flags.get("preset") or ("preset" not in self.fixed and self.suggested.get("preset")) or written

    @property
    def preset_keys(self) -> set[str]:
        return {key for key, node in self.own.items() if "chosen" in tagged_yaml.references(node)}

    @property
    def values(self) -> Values:
        return self._unflagged() | self.given | self.imposed

    def override(self, name: str) -> None:
        """Take a file of overrides, as far as this run has such settings."""
        known = self.own.keys() | self._declared()
        self.suggested |= {key: value for key, value in overrides.read(name).items() if key in known}

    def suggest(self, values: Values, source: Path) -> None:
        """Let stored values replace the defaults. Those that do must pass the trust check."""
        self.suggested |= values
        choices = self.choices
        self._stored.append(({key: value for key, value in values.items() if key not in choices}, source))

    def finish(self, own_brain: bool = False) -> Run:
        """With `own_brain` the recipe has a Brain of its own, which may read keys of its own."""
        values = self._unflagged()
        refuse_unknown(self.flags, {*RUN_OPTIONS, *values} - set(TABLES))
        self._check_preset()
        given = converted(self.flags, self.classes, RUN_OPTIONS | values)
        values |= {key: value for key, value in given.items() if key in values or key in SHAPING_OPTIONS}
        values |= self.imposed | {"output_folder": str(self.output)}
        if (given.get("max_minutes") or given.get("max_steps")) and "number_of_epochs" not in given:
            values["number_of_epochs"] = older.UNLIMITED_EPOCHS
        values |= checked(values, self.classes)
        for key in sorted(set(OBJECTS) - values.keys()):
            raise InputError(f"{self.path} lacks {key}; copy it from {HPARAMS / 'taer.yaml'}")

        harmless = _our_tags() | (set() if self.is_runs_file else _texts_and_tags([self.own, given]))
        unchecked = [] if values["trust"] else self._stored
        for stored, source in unchecked:
            refuse_code(stored, source, harmless)
        values = self._without_unread(values, own_brain or values["brain_class"] is not None)
        if tagged_yaml.tags(values) - _our_tags() - {"ref"}:
            values["code_folder"] = values["code_folder"] or str(self.path.parent.absolute())
            sys.path.append(str(values["code_folder"]))
        run = Run(values, self.corpus, self.demo, given, self.choices, self.path, self.array_channels)
        for stored, source in unchecked:  # references can put together what no single value shows
            refuse_code(run.resolved, source, harmless)
            if tagged_yaml.tags(stored) & WRITERS.keys():
                refuse_writing_elsewhere(run.resolved, source, self.output)
        checked(run.resolved, self.classes)
        return run

    def _declared(self) -> set[str]:
        return {key for one in self.classes for key in one.model_fields}

    def _defaults(self) -> Values:
        corpus = self.corpus
        facts = {
            "corpus": corpus.title,
            "channels": corpus.channels,
            "causal": corpus.causal,
            "metrics": corpus.metrics and list(corpus.metrics),
            "wer_reference": corpus.wer_reference,
        }
        declared = RunSettings().model_dump(mode="json") | corpus().model_dump(mode="json")
        return declared | {key: value for key, value in facts.items() if value is not None}

    def _unflagged(self) -> Values:
        values, choices = model_files.inlined(self.own, self.data, self.preset), self.choices
        values |= {key: value for key, value in self._defaults().items() if key not in values}
        return values | {key: value for key, value in self.suggested.items() if key not in choices}

    def _output_folder(self) -> Path:
        if self.given.get("output_folder"):
            return Path(self.given["output_folder"])
        values = self.values
        written = values["output_folder"] or f"results/{self.data['name']}/{self.path.stem}"
        if isinstance(written, Tagged):
            try:
                written = recursive_resolve(written.value, [], values)
            except ValueError as error:
                raise InputError(f"the output_folder of {self.path} is unusable ({error}); mend it") from error
        folder = (self.path.parent if self.in_run else Path(str(written))).expanduser().absolute()
        if values["pretrained"]:  # another model's scores must not replace the run's
            scored = Path(values["pretrained"]).absolute()
            return folder.with_name(f"{folder.name}-{scored.parent.name if scored.name == 'model' else scored.name}")
        return folder

    def _check_preset(self) -> None:
        presets = self.own.get("presets")
        if isinstance(presets, dict) and "chosen" in self.own and self.preset not in [*presets, None]:
            raise InputError(f"preset must be one of {', '.join(map(str, presets))}, not {self.preset!r}")
        if "chosen" not in self.own and self.preset != self.own.get("preset"):
            raise InputError(f"{self.path} has its preset's values in place; for another, start from our model file")

    def _without_unread(self, values: Values, own_brain: bool) -> Values:
        """A key that nothing reads is a mistake, unless it is a default whose reader a stored value has replaced."""
        values = dict(values)
        # A file of release 0.3 has the loss weights of both presets as plain values.
        choices = set(self.flags) | (self.fixed - tagged_yaml.references(self.own.get("presets")))
        choices |= self.own.keys() - tagged_yaml.references(self.own)
        for table in TABLES:
            if table not in tagged_yaml.references(values):
                values.pop(table, None)
        read = {*RunSettings.model_fields, *self.corpus.model_fields, *RUN_OPTIONS, *OBJECTS, *_ALSO_READ}
        read |= tagged_yaml.references(values)
        for key in [key for key in values if key not in read and not str(key).startswith("__")]:
            near = difflib.get_close_matches(str(key), read, 1, 0.85)
            if key in choices - self.spent and (near or not own_brain):
                where = f"--{key}" if key in self.flags else f"{key} in {self.path}"
                remedy = f"did you mean {near[0]}?" if near else f"remove it, or use it as !ref <{key}>"
                raise InputError(f"nothing reads {where}; {remedy}")
            if key not in choices:
                del values[key]
        return values


def load_settings(corpus: str, model_file: str, flags: Flags) -> Run:
    """The settings alone, with no look at a stored model or run."""
    return Draft(corpus, model_file, flags).finish()


def _our_tags() -> set[str]:
    """What our own model files name."""
    return tagged_yaml.tags(model_files.shipped())


def _texts_and_tags(trees: list[Mapping[str, Any]]) -> set[str]:
    return tagged_yaml.tags(trees) | {
        node for node in tagged_yaml.nodes(trees) if isinstance(node, str) and "(" in node
    }
