"""The steps that every recipe shares: load, prepare and test."""

import inspect
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from taer_brain import tagged_yaml
from taer_brain.data.corpus import Corpus
from taer_brain.errors import InputError, TaErError, exit_on_error
from taer_brain.files import atomic_folder, protect_inputs, write_text
from taer_brain.models.plain import as_enhancer
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import CARD_FILE
from taer_brain.training import card, released
from taer_brain.training.brain import TaErBrain
from taer_brain.training.config import HPARAMS, Flags, Settings, load_settings, split_flags
from taer_brain.training.distributed import gather, main_first, rank_and_world
from taer_brain.training.run.folder import claimed
from taer_brain.training.run.guard import SHAPING_OPTIONS, guard_settings
from taer_brain.training.run.process import check_options, process_group, run_log, tune_cpu
from taer_brain.training.run.start import adopt_stored_model, transfer
from taer_brain.training.run.testing import Tester
from taer_brain.training.settings import KINDS, PATH, SETTINGS, TESTING

logger = logging.getLogger(__name__)
DEMO_NOTE = (
    "DEMO CORPUS: a few minutes of synthetic speech and generated noise in the real layout. "
    "Its scores show that the recipe runs and say nothing about the real corpus; pass --data_folder for that."
)


class Experiment:
    """A run between its steps. `hparams`, `run_opts` and `loader_options` are what a Brain takes."""

    def __init__(self, settings: Settings, command: str, brain_class: type[TaErBrain] | None) -> None:
        self.settings, self.run_opts = settings, settings.run_options
        self.output = Path(settings.values["output_folder"])
        self.test_only = self.run_opts.get("test_only", False)
        resolved = settings.resolved()
        torch.manual_seed(resolved["seed"])
        hparams = settings.instantiate()
        if "modules" not in hparams:
            hparams = released.complete(hparams)
        for key in {"opt_class", "epoch_counter", "checkpointer"} - hparams.keys():
            raise InputError(f"{settings.model_file} lacks {key}; copy it from {HPARAMS / 'taer.yaml'}")
        model = as_enhancer(hparams["model"], hparams["channels"])
        self.hparams: dict[str, Any] = hparams | {
            "channels": model.channels,
            "causal": model.causal,
            "output_folder": self.output,
            "cache_folder": Path(hparams["cache_folder"] or self.output / "cache"),
            "test_only": self.test_only,
            "blueprint": tagged_yaml.dump(resolved["model"]),
            "command": command,
        }
        self.brain_class = hparams["brain_class"] or brain_class or TaErBrain
        if not (isinstance(self.brain_class, type) and issubclass(self.brain_class, TaErBrain)):
            raise InputError("brain_class must name a subclass of TaErBrain, as in !name:my_brain.MyBrain")
        self.loader_options = {key: hparams[key] for key in ("batch_size", "num_workers")}
        self._tester: Tester | None = None

    def prepare(self) -> dict[str, Any]:
        """Find the corpus, and check that it suits the run. Returns `train`, `valid` and `test` as data sets."""
        h = self.hparams
        corpus = main_first(self.corpus)
        h["notes"] = corpus.notes
        for note in corpus.notes:
            logger.info("%s", note)
        if corpus.test is not None:
            # Made before training, so that a missing recogniser or package does not show only after it.
            self._tester = main_first(lambda: Tester(h, corpus, self.run_opts.get("device")))
        elif self.test_only:
            raise InputError("this corpus has no test set; give one with --test, or use `taer evaluate`")
        else:
            for key in sorted(self.settings.given.keys() & TESTING.keys()):
                raise InputError(f"--{key} applies to the test, and there is no test set; give one with --test")
        if not self.test_only:
            main_first(lambda: None if rank_and_world()[0] else self._record(corpus))
        return corpus.datasets(h["seed"], h["segment_seconds"], h["max_data_hours"])

    def corpus(self) -> Corpus:
        """Call the corpus file's `prepare` with the settings that it names."""
        hparams = dict(self.hparams)
        if self.settings.demo:
            folder = self.output / "demo_corpus"
            if not folder.exists():
                logger.info("No --data_folder, so building a demo corpus in %s", folder)
                with atomic_folder(folder) as partial:
                    hparams["write_demo"](partial)
            hparams |= {key: str(folder / part) for key, part in hparams["demo_folders"].items()}
        names = inspect.signature(hparams["prepare"]).parameters
        corpus: Corpus = hparams["prepare"](**{name: hparams[name] for name in names if name in hparams})
        for key in sorted(self.settings.given.keys() & set(corpus.unused)):
            raise InputError(f"--{key} does not apply to this kind of data; leave it out")
        if self.settings.demo:
            corpus.notes = [DEMO_NOTE]
        return corpus

    def evaluate(self, brain: TaErBrain) -> None:
        """Score the best model on the test set, file by file, and write the results and the card's table."""
        gather(None)  # the main process has written the model
        folder = self.output / "model"
        if not self.test_only:
            if not folder.exists():
                raise TaErError(
                    f"no validation gave a {self.hparams['best_metric']}, so there is no model; "
                    "check the data, or lower --lr"
                )
            logger.info("The best model is in %s", folder)
        if self._tester is not None:
            table = self._tester.run(brain.model if self.test_only else storage.load(folder, trust=True).model)
            if table and not self.test_only:
                text = (folder / CARD_FILE).read_text(encoding="utf-8")
                write_text(folder / CARD_FILE, card.with_scores(text, table), overwrite=True)
        if self.settings.demo:
            logger.info(DEMO_NOTE)

    def _record(self, corpus: Corpus) -> None:
        guard_settings(self.output / "save", self.settings, corpus)
        if not self.hparams.get("train_manifest"):
            corpus.write_manifests(self.output / "manifests")
        own_file = self.output / "hyperparams.yaml"
        if not own_file.exists() or not own_file.samefile(self.settings.model_file):
            options = {key: value for key, value in self.run_opts.items() if key in SHAPING_OPTIONS}
            heading = "# This run's settings. Give the file to its recipe to resume or repeat the run.\n"
            write_text(own_file, heading + tagged_yaml.dump(self.settings.values | options), overwrite=True)


@contextmanager
def load_experiment(
    corpus: str, arguments: Sequence[str] | None = None, brain_class: type[TaErBrain] | None = None
) -> Iterator[Experiment]:
    """Read a model file and flags, by default from the command line. Within this, a user's mistake ends the process."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with exit_on_error():
        if {"-h", "--help"} & set(arguments):
            print("usage: train.py hparams/{taer,taerlite,taerband,masknet}.yaml [--name value ...]\n")
            print(help_text(corpus))
            sys.exit(0)
        if not arguments or arguments[0].startswith("--"):
            raise InputError("name a model file first, as in: train.py hparams/taer.yaml --data_folder DIR")
        program = ["python", "/".join(Path(sys.argv[0]).parts[-3:]), f"hparams/{Path(arguments[0]).name}"]
        with started(corpus, arguments[0], split_flags(arguments[1:]), program, brain_class) as experiment:
            yield experiment


@contextmanager
def started(
    corpus: str,
    model_file: str | None,
    flags: Flags,
    program: Sequence[str],
    brain_class: type[TaErBrain] | None = None,
) -> Iterator[Experiment]:
    """Without a model file, the model is that of `--init`, or else TaErBand."""
    settings = load_settings(corpus, model_file or "taerband", flags, own_brain=brain_class not in (None, TaErBrain))
    stored = adopt_stored_model(settings, any_class=model_file is None)
    _protect_inputs(settings)
    _refuse_idle_schedule(settings)
    experiment = Experiment(settings, card.shareable_command(program, flags), brain_class)
    check_options(experiment.hparams, experiment.run_opts)
    tune_cpu()
    with (
        process_group(experiment.run_opts),
        claimed(experiment.output),
        run_log(experiment.output, main=rank_and_world()[0] == 0),
    ):
        if stored is not None:
            transfer(stored, experiment.hparams["model"])
        try:
            yield experiment
        except TaErError as error:
            if "in DataLoader worker process" in str(error):  # torch has put the worker's traceback first
                error.args = (str(error).rpartition(f"{type(error).__name__}: ")[2].strip(),)
            raise


def fit_and_test(experiment: Experiment) -> None:
    """The steps of every `recipes/*/train.py`."""
    hparams, options = experiment.hparams, experiment.loader_options
    datasets = experiment.prepare()
    brain = experiment.brain_class(
        hparams["modules"], hparams["opt_class"], hparams, experiment.run_opts, hparams["checkpointer"]
    )
    brain.fit(hparams["epoch_counter"], datasets["train"], datasets["valid"], None, options, options)
    experiment.evaluate(brain)


def run_recipe(corpus: str, arguments: Sequence[str] | None = None, brain_class: type[TaErBrain] | None = None) -> None:
    """A whole recipe in one call: `arguments` are a model file and flags. A user's mistake ends the process."""
    with load_experiment(corpus, arguments, brain_class) as experiment:
        fit_and_test(experiment)


def help_text(corpus: str) -> str:
    lines = [f"  --{key:<24}{setting.meaning} ({setting.default})" for key, setting in SETTINGS.items()]
    return "\n".join(
        [
            "Every key of the model file is a flag, and so is each of SpeechBrain's run options, such as --test_only,",
            "--device and --precision. So are these, whose defaults apply where no file gives a value:\n",
            *lines,
            "\nAnd so are the keys of the corpus file:\n",
            (HPARAMS / "corpora" / f"{corpus}.yaml").read_text(encoding="utf-8"),
        ]
    )


def _refuse_idle_schedule(settings: Settings) -> None:
    for key in sorted(settings.given.keys() & {"schedule", "decay_share"}):
        if settings.values["lr_annealing"] is not None:
            raise InputError(f"lr_annealing sets the rate, so --{key} would do nothing; leave one out")
    if "decay_share" in settings.given and settings.resolved()["schedule"] != "decay":
        raise InputError("--decay_share belongs to --schedule decay; pass that too")


def _protect_inputs(settings: Settings) -> None:
    """A run replaces some of its folders whole, so no data may lie in them."""
    output = Path(settings.values["output_folder"])
    paths = [value for key, value in settings.values.items() if KINDS.get(key) is PATH and isinstance(value, str)]
    inside = [path for path in paths if output.resolve() in Path(path).resolve().parents]
    protect_inputs([output / name for name in ("model", "examples", "submission")], inside)
