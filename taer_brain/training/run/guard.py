"""The guard against resuming a run with settings that would give other weights."""

from pathlib import Path
from typing import Any

from taer_brain import tagged_yaml
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Examples
from taer_brain.errors import InputError
from taer_brain.files import write_text
from taer_brain.tagged_yaml import Tagged
from taer_brain.training.checkpoints import RECORD_FILE, read_record
from taer_brain.training.config import RUN_OPTIONS, Settings
from taer_brain.training.settings import KINDS, PATH, RUNNING, TESTING

FORMAT_VERSION = 2
SHAPING_OPTIONS = ("precision", "grad_accumulation_factor", "max_grad_norm", "debug")
# Folders may move, since the audio in them is compared. `init` matters only before the first checkpoint.
FREE = {*RUNNING, *TESTING, *(key for key, kind in KINDS.items() if kind is PATH), "init"}
_NOT_COMPARED = {*FREE, *RUN_OPTIONS, "format_version", "processes", "blueprint", "data", "presets", "chosen"}


def guard_settings(folder: Path, settings: Settings, corpus: Corpus) -> None:
    """Record what shapes the weights. If `folder` holds a checkpoint, refuse anything but the recorded values."""
    current = _shaping(settings, corpus)
    recorded = read_record(folder)
    if recorded is None:
        write_text(folder / RECORD_FILE, tagged_yaml.dump({"format_version": FORMAT_VERSION} | current), overwrite=True)
        return
    if recorded["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder.parent} holds a run of a later release; upgrade taer-brain")
    if recorded["format_version"] == 1:
        recorded["training examples"] = recorded["examples"]
    # A setting that a later release adds is not in the record, and does not count.
    compared = [key for key in recorded if key not in _NOT_COMPARED or key in SHAPING_OPTIONS]
    changed = [key for key in compared if current.get(key) != recorded[key]]
    if changed:
        plain = [key for key in changed if not isinstance(recorded[key], Tagged | dict)]
        lines = [f"{key} was {recorded[key]!r} and is now {current.get(key)!r}" for key in plain]
        raise InputError(
            f"{folder.parent} holds a run with other settings: {'; '.join(lines or changed)}. To resume it, repeat "
            f"its command or run its hyperparams.yaml. Or choose another --output_folder; "
            f"--init {folder.parent / 'model'} starts from its weights"
        )


def _shaping(settings: Settings, corpus: Corpus) -> dict[str, Any]:
    # Objects may refer to free settings, so those are resolved to one constant.
    resolved = settings.resolved(**dict.fromkeys(FREE & settings.values.keys(), "free"))
    options = RUN_OPTIONS | resolved | settings.run_options
    shaping = {key: value for key, value in resolved.items() if key not in _NOT_COMPARED}
    shaping |= {key: options[key] for key in SHAPING_OPTIONS}
    shaping["training audio"] = corpus.training_audio()
    if isinstance(corpus.train, Examples):  # a loader's length follows the processes
        shaping["training examples"] = len(corpus.train)
    return tagged_yaml.parse(tagged_yaml.dump(shaping))
