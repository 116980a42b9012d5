"""The run that every recipe shares: settings, corpus, training, test."""

import inspect
import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from taer_brain import tagged_yaml
from taer_brain.data.corpus import Corpus
from taer_brain.errors import InputError, TaErError, exit_on_error
from taer_brain.files import atomic, write_text
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import CARD_FILE
from taer_brain.tagged_yaml import Tagged
from taer_brain.training import card
from taer_brain.training.brain import TaErBrain
from taer_brain.training.checkpoints import former_defaults, guard_settings
from taer_brain.training.config import HPARAMS, Settings, load_settings, split_flags
from taer_brain.training.distributed import gather, main_first, rank_and_world
from taer_brain.training.process import check_device, process_group, run_log, tune_cpu
from taer_brain.training.progress import Progress
from taer_brain.training.start import choose_model
from taer_brain.training.testing import TEST_SETTINGS, Tester

logger = logging.getLogger(__name__)
DEMO_NOTE = (
    "DEMO CORPUS: a few minutes of synthetic speech and generated noise in the real layout. "
    "Its scores show that the recipe runs and say nothing about the real corpus; pass --data_folder for that."
)
# What may change when a run is resumed, since it does not shape the weights.
FREE_SETTINGS = (*TEST_SETTINGS, "output_folder", "cache_folder", "num_workers", "ckpt_interval_minutes", "trust")


def run_recipe(corpus: str, arguments: Sequence[str] | None = None) -> None:
    """A recipe's whole `train.py`: `arguments` are a model file and flags. A user's mistake ends the process."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with exit_on_error():
        if {"-h", "--help"} & set(arguments):
            print(_help(corpus))
        elif not arguments or arguments[0].startswith("--"):
            raise InputError("name a model file first, as in: train.py hparams/taer.yaml --data_folder DIR")
        else:
            program = ["python", "/".join(Path(sys.argv[0]).parts[-3:]), f"hparams/{Path(arguments[0]).name}"]
            run(corpus, arguments[0], split_flags(arguments[1:]), program)


def _help(corpus: str) -> str:
    files = (HPARAMS / "corpora" / f"{corpus}.yaml", HPARAMS / "training.yaml")
    return (
        "usage: train.py hparams/{taer,taerlite,taerband}.yaml [--name value ...]\n\n"
        "Every key of the model file and of these two files is a flag, and so is each of SpeechBrain's run options,\n"
        "such as --test_only, --device and --precision.\n\n" + "\n".join(f.read_text(encoding="utf-8") for f in files)
    )


def run(corpus_name: str, model_file: str, flags: Mapping[str, str | None], program: Sequence[str]) -> Path:
    """Train and test. Returns the output folder."""
    settings = load_settings(corpus_name, model_file, flags)
    options, output = settings.run_options, Path(settings.values["output_folder"]).expanduser()
    test_only = options.get("test_only", False)
    settings.values |= former_defaults(output / "save", settings.values, flags)
    torch.manual_seed(settings.values["seed"])
    hparams: dict[str, Any] = settings.instantiate() | {"output_folder": output}
    check_device(hparams | options)
    hparams["model"], blueprint = choose_model(hparams, settings.resolved()["model"], test_only)
    hparams |= {"channels": hparams["model"].channels, "causal": hparams["model"].causal, "test_only": test_only}
    hparams["cache_folder"] = Path(hparams["cache_folder"] or output / "cache").expanduser()

    with process_group(options), run_log(output, main=rank_and_world()[0] == 0):
        corpus = main_first(lambda: _prepare(hparams, settings.demo))
        for note in corpus.notes:
            logger.info("%s", note)
        if corpus.test is None and test_only:
            raise InputError("this corpus has no test set; score a model with `taer enhance` and `taer evaluate`")
        # Made before training, so that a missing recogniser or package does not show only after it.
        tester = None if corpus.test is None else main_first(lambda: Tester(hparams, corpus, options.get("device")))
        if not test_only:
            _train(hparams, settings, corpus, blueprint, card.shareable_command(program, flags))
            logger.info("The best model is in %s", output / "model")
        if tester is not None:
            model = hparams["model"] if test_only else storage.load(output / "model", trust=True).model
            table = tester.run(model)
            if table and not test_only:
                path = output / "model" / CARD_FILE
                write_text(path, card.with_scores(path.read_text(encoding="utf-8"), table))
        if settings.demo:
            logger.info(DEMO_NOTE)
    return output


def _call(function: Callable[..., Any], hparams: Mapping[str, Any]) -> Any:
    return function(**{name: hparams[name] for name in inspect.signature(function).parameters})


def _prepare(hparams: dict[str, Any], demo: bool) -> Corpus:
    if demo:
        folder = hparams["output_folder"] / "demo_corpus"
        if not folder.exists():
            logger.info("No --data_folder, so building a demo corpus in %s", folder)
            with atomic(folder) as partial:
                hparams["write_demo"](partial)
        hparams |= {key: str(folder / part) for key, part in hparams["demo_folders"].items()}
    corpus: Corpus = _call(hparams["prepare"], hparams)
    if demo:
        corpus.notes = [DEMO_NOTE]
    return corpus


def _train(hparams: dict[str, Any], settings: Settings, corpus: Corpus, blueprint: Tagged, command: str) -> None:
    assert corpus.train is not None and corpus.valid is not None
    output = hparams["output_folder"]

    def keep(progress: Progress) -> None:
        text = card.model_card(hparams["model"], hparams["corpus"], command, corpus.notes, progress)
        storage.save(output / "model", hparams["model"], blueprint, text)

    tune_cpu()
    brain = TaErBrain(hparams, settings.run_options, keep)
    resolved = settings.resolved()
    record = {key: value for key, value in resolved.items() if key not in FREE_SETTINGS}
    record |= {
        key: str(Path(value).expanduser().resolve()) for key, value in record.items() if value and "_folder" in key[-7:]
    }
    record |= {"model": blueprint, "processes": brain.world, "examples": len(corpus.train), "debug": brain.debug}
    record |= {key: getattr(brain, key) for key in ("precision", "grad_accumulation_factor", "max_grad_norm")}
    if hparams["schedule"] == "plateau":
        del record["number_of_epochs"]  # more epochs continue the same run
    main_first(lambda: None if brain.rank else guard_settings(output / "save", record))
    if brain.rank == 0:
        write_text(output / "hyperparams.yaml", "# A record of this run's settings.\n" + tagged_yaml.dump(resolved))
    brain.fit_examples(corpus.train, corpus.valid)
    gather(None)  # the main process has written the model
    if not (output / "model").exists():
        raise TaErError("no epoch gave a finite validation loss, so there is no model; check the data, or lower --lr")
