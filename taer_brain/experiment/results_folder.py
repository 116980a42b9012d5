"""Where a test's results go. They replace only those of the same test, or of weights that have since trained on."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from taer_brain.data.corpus import Corpus, clips_in
from taer_brain.experiment.resolving import Run
from taer_brain.experiment.settings import Testing, path_keys

JSON_FILE, CSV_FILE = "results.json", "results.csv"
_SCORING = tuple(key for key in Testing.model_fields if key not in ("submission", "examples"))


def identity(run: Run, corpus: Corpus) -> str:
    """A checksum of all that decides a test's scores, but for the run's own weights."""
    keys = [*_SCORING, *sorted(run.corpus.model_fields.keys() - path_keys(run.corpus))]
    files = [(clip.name, clip.frames) for clip in clips_in(corpus.test)]
    return _checksum(repr([[run.resolved[key] for key in keys], run.array_channels, files]).encode())


def choose(output: Path, test: str, flags: Mapping[str, Any], has_trained: bool) -> Path:
    """The run's folder or, if that holds other results, one under `tests/` that is named after the flags."""
    words = [f"{key}-{Path(str(flags[key])).name}" for key in _SCORING if key in flags]
    name = re.sub(r"[^\w.]+", "-", " ".join([*words, test]))[-120:].lstrip("-.")
    folder, number = output, 0
    while not _is_free(folder, test, has_trained):
        number += 1
        folder = output / "tests" / (name if number == 1 else f"{name}-{number}")
    return folder


def marks(folder: Path, test: str) -> dict[str, str]:
    """What `results.json` holds for `choose`, once the CSV file is written."""
    return {"test_checksum": test, "csv_checksum": _checksum((folder / CSV_FILE).read_bytes())}


def _is_free(folder: Path, test: str, has_trained: bool) -> bool:
    table = folder / CSV_FILE
    if not (folder / JSON_FILE).exists():
        return not table.exists()
    try:
        earlier = json.loads((folder / JSON_FILE).read_bytes())
        if "csv_checksum" not in earlier:  # of an earlier release, which did not say what it tested
            return (
                has_trained and "files_scored" in earlier and (not table.exists() or table.read_bytes()[:3] == b"id,")
            )
        if table.exists() and earlier["csv_checksum"] != _checksum(table.read_bytes()):
            return False
        return bool(earlier["test_checksum"] == test or has_trained)
    except (ValueError, KeyError, TypeError):  # a user's own file
        return False


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
