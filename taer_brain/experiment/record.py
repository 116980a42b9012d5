"""A run's saved file, and the guard against resuming with settings that would give other weights.

`hyperparams.yaml` is the user's to edit and to run again. Resuming compares its copy in `save/`.
"""

from pathlib import Path
from typing import Any

import yaml

from taer_brain import tagged_yaml
from taer_brain.data.clips import checksum
from taer_brain.data.corpus import Corpus, clips_in
from taer_brain.data.examples import Examples, Recorded
from taer_brain.errors import InputError
from taer_brain.experiment import older
from taer_brain.experiment.model_files import Values
from taer_brain.experiment.resolving import Run
from taer_brain.experiment.settings import RUN_OPTIONS, free_keys
from taer_brain.files import atomic_folder, write_text
from taer_brain.storage.sources import SETTINGS_FILE
from taer_brain.tagged_yaml import Tagged
from taer_brain.training.loop import START_CHECKPOINT

FORMAT_VERSION = 4
SAME_MIXTURES_SINCE = 3
RECORD_FILE = "settings.yaml"
# What a record holds besides the settings.
FACTS = ("format_version", "training audio", "training audio's checksum", "training examples")
_HEADING = "# This run's settings. Give the file to its recipe to resume or repeat the run.\n"


def read_record(save: Path) -> Values | None:
    """What the checkpoints in `save` were trained with, if any was. Nothing in it has been checked for trust."""
    path = save / RECORD_FILE
    if not path.exists() or not {one.name for one in save.glob("CKPT+*")} - {f"CKPT+{START_CHECKPOINT}"}:
        return None
    try:
        record = tagged_yaml.parse(path.read_bytes())
    except yaml.YAMLError:
        record = None
    record = record if isinstance(record, dict) else {}
    if type(record.get("format_version")) is not int or not isinstance(record.get("model"), Tagged):
        raise InputError(f"{path} is damaged; delete it to resume without a check of the settings")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{save.parent} holds a run of a later release; upgrade taer-brain")
    return record if record["format_version"] == FORMAT_VERSION else older.translated_record(record)


def blueprint_of(record: Values) -> Tagged:
    return tagged_yaml.follow(record["model"], record)


def save_or_compare(folder: Path, run: Run, corpus: Corpus, sources: list[Path], cache_folder: Path) -> None:
    """Write the run's file. If `folder` holds a checkpoint, first refuse anything but the recorded settings."""
    values = {key: node for key, node in run.values.items() if key != "trust"}  # that is asked anew each time
    facts: Values = {"training audio": corpus.training_audio()}
    facts["training audio's checksum"] = checksum(clips_in(corpus.train), cache_folder)
    if isinstance(corpus.train, Examples):  # a loader's length follows the processes
        facts["training examples"] = len(corpus.train)
    saved = read_record(folder / "save")
    if saved is None:
        options = {key: RUN_OPTIONS[key] for key in RUN_OPTIONS if key not in (*free_keys(run.corpus), *values)}
        record = {"format_version": FORMAT_VERSION, **values, **options, "model": run.resolved["model"], **facts}
        with atomic_folder(folder / "save", overwrite=True, sources=sources) as partial:
            (partial / RECORD_FILE).write_text(tagged_yaml.dump(record), encoding="utf-8")
    else:
        _refuse_changes(folder, saved, run, facts)
        if saved["format_version"] < SAME_MIXTURES_SINCE and not isinstance(corpus.valid, Recorded):
            older.set_scores_aside(folder / "save")
    own_file = folder / SETTINGS_FILE
    if not own_file.exists() or not own_file.samefile(run.model_file):
        write_text(own_file, _HEADING + tagged_yaml.dump(values), overwrite=True)


def _refuse_changes(folder: Path, saved: Values, run: Run, facts: Values) -> None:
    """A setting that only one of two releases has does not count."""
    now = RUN_OPTIONS | run.resolved | facts
    compared = [key for key in saved if key in now and key not in free_keys(run.corpus)]
    changed = [key for key in compared if not _same(key, saved, run.values.get(key, now[key]), now[key])]
    if changed:
        plain = [key for key in changed if not tagged_yaml.tags([saved[key], now[key]])]
        lines = [f"{key} was {saved[key]!r} and is now {now[key]!r}" for key in plain]
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(lines or [f'{key} differs' for key in changed])}. "
            f"To resume it, repeat its command or run its hyperparams.yaml. Or choose another --output_folder; "
            f"--init {folder / 'model'} starts from its weights"
        )


def _same(key: str, saved: Values, written: Any, resolved: Any) -> bool:
    """An object may refer to a setting that is free to change, so it is enough that it is written the same."""
    return saved[key] == written or tagged_yaml.follow(saved[key], saved) == resolved
