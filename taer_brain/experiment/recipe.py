"""The steps that every recipe shares: load, prepare and test."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from speechbrain.utils.distributed import ddp_barrier

from taer_brain import tagged_yaml
from taer_brain.corpora.catalogue import CORPORA
from taer_brain.corpora.settings import PublishedCorpus
from taer_brain.data.corpus import Corpus
from taer_brain.errors import InputError, TaErError, exit_on_error
from taer_brain.experiment import older
from taer_brain.experiment.flags import Flags, shareable, shareable_command, split_flags
from taer_brain.experiment.folder import claimed
from taer_brain.experiment.model_files import preset_changes
from taer_brain.experiment.process import default_workers, process_group, run_log, tune_cpu
from taer_brain.experiment.record import save_or_compare
from taer_brain.experiment.refusals import inputs, refuse_what_cannot_be_obeyed
from taer_brain.experiment.resolving import Run
from taer_brain.experiment.settings import RunSettings, Testing, path_keys
from taer_brain.experiment.start import load_origin, resolve
from taer_brain.experiment.testing import Tester
from taer_brain.models.plain import as_enhancer
from taer_brain.storage.building import load_weights
from taer_brain.storage.sources import WEIGHTS_FILE
from taer_brain.training import card
from taer_brain.training.brain import TaErBrain
from taer_brain.training.distributed import main_first, on_main, own_device

logger = logging.getLogger(__name__)
DEMO_NOTE = (
    "DEMO CORPUS: a few minutes of synthetic speech and generated noise in the real layout. "
    "Its scores show that the recipe runs and say nothing about the real corpus; pass --data_folder for that."
)
DEMO_PRESET_NOTE = "It trains with --preset ours, which learns within minutes. On the real corpus the default is paper."
DEMO_INIT_NOTE = (
    "It starts from the shipped weights {}. On the real corpus, or with --init none, it starts from random ones."
)
DEMO_RANDOM_NOTE = "It starts from random weights, since no shipped ones have this model's shape and causality."


class Experiment:
    """A run between its steps. `hparams`, `run_opts` and `loader_options` are what a Brain takes."""

    def __init__(
        self, run: Run, sources: list[Path], device: str, command: str, brain_class: type[TaErBrain] | None
    ) -> None:
        self.run, self.run_opts, self.device = run, run.run_options, device
        self.output = Path(run.values["output_folder"])
        self.test_only = (run.resolved | self.run_opts).get("test_only", False)
        torch.manual_seed(run.resolved["seed"])
        hparams = run.instantiate()
        model = as_enhancer(hparams["model"], hparams["channels"])
        workers = hparams["num_workers"]
        self.hparams: dict[str, Any] = hparams | {
            "channels": model.channels,
            "causal": model.causal,
            "output_folder": self.output,
            "cache_folder": Path(hparams["cache_folder"] or self.output / "cache"),
            "num_workers": default_workers(device) if workers is None else workers,
            "test_only": self.test_only,
            "blueprint": tagged_yaml.dump(run.resolved["model"]),
            "command": command,
            "started_from": hparams["init"] and shareable(hparams["init"]),
            "preset_changes": preset_changes(run.values),
            "source_paths": sources,  # what the run writes is no more readable than these
        }
        self.brain_class = hparams["brain_class"] or brain_class or TaErBrain
        if not (isinstance(self.brain_class, type) and issubclass(self.brain_class, TaErBrain)):
            raise InputError("brain_class must name a subclass of TaErBrain, as in !name:my_brain.MyBrain")
        self.loader_options = {key: self.hparams[key] for key in ("batch_size", "num_workers")}
        self._tester: Tester | None = None

    def prepare(self) -> dict[str, Any]:
        """Find the corpus, and check that it suits the run. Returns `train`, `valid` and `test` as data sets."""
        h = self.hparams
        corpus = main_first(self._corpus)
        h["notes"] = corpus.notes
        for note in corpus.notes:
            logger.info("%s", note)
        if corpus.test is not None:
            # Made before training, so that a missing recogniser or package does not show only after it.
            self._tester = main_first(lambda: Tester(self.run, h, corpus, self.device))
        elif self.test_only:
            raise InputError("this corpus has no test set; give one with --test, or use `taer evaluate`")
        else:
            for key in sorted(self.run.given.keys() & Testing.model_fields.keys()):
                raise InputError(f"--{key} applies to the test, and this run has no test set; leave it out")
        if not self.test_only:
            on_main(lambda: self._record(corpus))
        return corpus.datasets(h["seed"], h["segment_seconds"], h["max_data_hours"])

    def evaluate(self, brain: TaErBrain) -> None:
        """Score the best model on the test set, file by file, and write the results and the card's table."""
        ddp_barrier()  # the main process has written the model
        folder = self.output / "model"
        if not self.test_only:
            if not folder.exists():
                raise TaErError(
                    f"no validation gave a {self.hparams['best_metric']}, so there is no model; "
                    "check the data, or lower --lr"
                )
            logger.info("The best model is in %s", folder)
            load_weights(brain.model, folder / WEIGHTS_FILE)
        table = self._tester.run(brain.model, brain.has_stepped) if self._tester is not None else None
        if table and not self.test_only:
            card.add_scores(folder, table)
        if self.run.demo:
            logger.info(DEMO_NOTE)

    def _corpus(self) -> Corpus:
        h, run = self.hparams, self.run
        settings = run.corpus(**{key: h[key] for key in run.corpus.model_fields})
        if isinstance(settings, PublishedCorpus) and run.demo:
            for key in sorted(run.given.keys() & settings.demo.folders.keys() - {"data_folder"}):
                raise InputError(f"--{key} goes with --data_folder; without that, a demo corpus is built")
            settings = settings.on_demo(self.output / "demo_corpus")
        corpus = settings.prepare(h["cache_folder"], max(h["channels"], run.array_channels), self.test_only)
        for key in sorted(run.given.keys() & set(corpus.unused)):
            raise InputError(f"--{key} does not apply to this kind of data; leave it out")
        if run.demo:
            chose_preset = h.get("preset") == "ours" and "preset" not in run.choices and not self.test_only
            corpus.notes = [DEMO_NOTE, DEMO_PRESET_NOTE] if chose_preset else [DEMO_NOTE]
            if "init" not in run.choices and not self.test_only:
                corpus.notes.append(DEMO_INIT_NOTE.format(h["init"]) if h["init"] else DEMO_RANDOM_NOTE)
        return corpus

    def _record(self, corpus: Corpus) -> None:
        h = self.hparams
        save_or_compare(self.output, self.run, corpus, h["source_paths"], h["cache_folder"])
        older.complete_checkpoints(self.output / "save", h["model"], h["opt_class"], bool(h["lr_annealing"]))
        if not h.get("train_manifest"):
            corpus.write_manifests(self.output / "manifests")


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
        script = Path(sys.argv[0]).parts[-3:]  # the card shows no folder of the user's
        program = [
            "python",
            "/".join(script if script[:1] == ("recipes",) else script[-1:]),
            f"hparams/{Path(arguments[0]).name}",
        ]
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
    run, origin = resolve(corpus, model_file, flags, own_brain=brain_class not in (None, TaErBrain))
    refuse_what_cannot_be_obeyed(run)
    options, output = run.resolved | run.run_options, Path(run.values["output_folder"])
    device = own_device(options.get("device"))
    if device == "cpu":
        tune_cpu()
    command = shareable_command(program, flags, path_keys(RunSettings, run.corpus))
    sources = inputs(run) + ([origin.folder] if origin else [])
    with process_group(device, options.get("distributed_backend")), claimed(output, sources), run_log(output):
        experiment = Experiment(run, sources, device, command, brain_class)
        if origin is not None:
            load_origin(origin, experiment.hparams["model"], run.resolved["model"])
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
    lines = [
        "Every key of the model file is a flag, and so is each of SpeechBrain's run options, such as --test_only,",
        "--device and --precision. So are these. A default in brackets applies unless the model file sets the key.",
    ]
    facts = {key: getattr(CORPORA[corpus], key) for key in ("metrics", "wer_reference")}
    for title, settings in (("The run", RunSettings), ("The data", CORPORA[corpus])):
        lines.append(f"\n{title}:")
        for key, field in settings.model_fields.items():
            default = facts.get(key) or field.default
            shown = ",".join(map(str, default)) if isinstance(default, list | tuple) else default
            lines.append(f"  --{key:<24}{field.description}" + ("" if shown in (None, "") else f" [{shown}]"))
    return "\n".join(lines)
