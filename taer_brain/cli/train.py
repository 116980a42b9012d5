"""Train on speech and noise mixed on the fly, or on pairs. Repeating a command resumes it."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from pathlib import Path

from taer_brain.errors import InputError

FOLDERS = {
    "speech": "clean speech to mix",
    "noise": "noise to mix",
    "valid-speech": "other speakers, for validation (default: held out of --speech)",
    "valid-noise": "other noises, for validation (default: held out of --noise)",
    "clean": "targets of pairs",
    "noisy": "inputs of pairs, under the same names",
}
MANIFESTS = {
    "train": "pairs to train on: SpeechBrain's JSON or CSV, or a Kaldi folder",
    "valid": "pairs to validate on",
    "test": "pairs to score after training",
}

SETTINGS = """\
the settings that matter most:
  --max-steps N         a budget in steps, which makes a run repeatable
  --lr RATE             the learning rate; take 0.001 or less with --init
  --batch-size N        examples in a step, per process
  --segment-seconds S   the length of an example
  --preset NAME         for taer and taerlite: paper, or ours, which learns faster
  --order Q             orders of the Taylor series
  --causal False        a model that looks ahead, for files only
  --snr-db-range LO,HI  of the mixtures, as in --snr-db-range=-5,20
  --dereverb            learn to remove a room's echo too
  --valid-metrics A,B   scored at each validation, such as wb_pesq,stoi
  --device NAME         cpu or cuda; with cuda, --precision bf16 is faster
  --tensorboard         log losses, settings and examples to listen to

Every key of the model file is a flag too, and so are SpeechBrain's run options.
--settings lists the rest."""


def add_arguments(parser: ArgumentParser) -> None:
    for name, meaning in FOLDERS.items():
        parser.add_argument(f"--{name}", metavar="DIR", help=meaning)
    for name, meaning in MANIFESTS.items():
        parser.add_argument(f"--{name}", metavar="MANIFEST", help=meaning)
    scenes = parser.add_mutually_exclusive_group()
    scenes.add_argument("--calls", action="store_true", help="mix long scenes, and carry the state through them")
    scenes.add_argument("--rooms", action="store_true", help="mix B-format recordings of distant talkers")
    parser.add_argument("-o", "--output", "--output-folder", "--output_folder", metavar="DIR", help="the run's folder")
    parser.add_argument(
        "--hparams", help="taerband (the default, without --init), taerlite, taer, masknet or a YAML file"
    )
    parser.add_argument("--init", metavar="MODEL", help="start from a shipped name, a folder, a checkpoint or a Hub id")
    parser.add_argument("--max-minutes", "--max_minutes", metavar="N", help="a time budget, in place of epochs")
    parser.add_argument("--settings", action="store_true", dest="list_settings", help="list the further flags")
    parser.formatter_class, parser.epilog = RawDescriptionHelpFormatter, SETTINGS


def run(options: Namespace) -> None:
    from taer_brain.corpora.catalogue import CORPORA
    from taer_brain.experiment import model_files, recipe
    from taer_brain.experiment.flags import split_flags

    corpus = "calls" if options.calls else "rooms" if options.rooms else "folders"
    if corpus == "folders" and options.hparams:  # a run's file names its kind of data
        title = model_files.read(model_files.find(options.hparams)).get("corpus")
        corpus = next((name for name in ("calls", "rooms") if CORPORA[name].title == title), corpus)
    if options.list_settings:
        print(recipe.help_text(corpus))
        return
    named = {"output_folder": options.output, "init": options.init, "max_minutes": options.max_minutes}
    for flag in (*FOLDERS, *MANIFESTS):
        name = flag.replace("-", "_")
        key = f"{name}_folder" if flag in FOLDERS else f"{name}_manifest"
        named[key] = getattr(options, name)
        if named[key] is not None and key not in CORPORA[corpus].model_fields:
            remedy = "to score the model afterwards, use: taer train --test_only --pretrained RUN/model --test MANIFEST"
            raise InputError(f"--{flag} does not go with --{corpus}; {remedy if flag == 'test' else 'leave one out'}")
    flags = {key: value for key, value in named.items() if value is not None} | split_flags(options.settings)
    program = ["taer", "train", *(["--hparams", Path(options.hparams).name] if options.hparams else [])]
    program += [] if corpus == "folders" else [f"--{corpus}"]
    with recipe.started(corpus, options.hparams, flags, program) as experiment:
        recipe.fit_and_test(experiment)
