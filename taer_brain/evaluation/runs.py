"""What a run's folder says of its settings, its model and its training. Only a trusted model's code is ever run."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from taer_brain import tagged_yaml
from taer_brain.errors import InputError, ModelError
from taer_brain.evaluation.results import StoredResults, read_results
from taer_brain.storage.sources import SETTINGS_FILE, SHIPPED, first_line, shipped_names
from taer_brain.tagged_yaml import Tagged
from taer_brain.text.reading import read_text

RESULTS_FILE, LOG_FILE, RECORD_FILE = "results.json", "train_log.txt", "save/settings.yaml"
# A run may resume with others of these, so its own file has the last word. The record has it for the rest.
BUDGETS = ("max_minutes", "max_steps", "number_of_epochs", "average_checkpoints")
_WIRING = ("modules", "blueprint", "checkpointer", "epoch_counter", "train_logger", "data", "presets", "chosen")

Curves = dict[tuple[str, str], dict[int, float]]  # a stage and a figure's name, to its value at each step


class StoredRun(NamedTuple):
    path: Path  # as the user named it
    folder: Path | None  # None for results that belong to no run
    results: StoredResults
    settings: dict[str, Any]


def results_file(path: Path) -> Path:
    return path / RESULTS_FILE if path.is_dir() else path


def read_run(path: Path, encoding: str | None = None) -> StoredRun:
    """`path` is a run's folder, that of one of its further tests, or a file of results."""
    file = results_file(path)
    if path.is_dir() and not file.is_file():
        raise InputError(f"{path} has no {RESULTS_FILE}; give a run that has finished its test")
    results, home = read_results(file, encoding), file.absolute().parent
    folder = home.parent.parent if home.parent.name == "tests" and not (home / SETTINGS_FILE).is_file() else home
    if file.name != RESULTS_FILE or not (folder / SETTINGS_FILE).is_file():
        return StoredRun(path, None, results, results.settings)
    trained = {} if results.settings.get("pretrained") else _settings(folder)
    return StoredRun(path, folder, results, dict.fromkeys(results.settings) | trained | results.settings)


def _settings(folder: Path) -> dict[str, Any]:
    values = _read_yaml(folder / SETTINGS_FILE)
    if (folder / RECORD_FILE).is_file():
        values |= {key: node for key, node in _read_yaml(folder / RECORD_FILE).items() if key not in BUDGETS}
    named = {str(key): node for key, node in values.items() if key not in _WIRING and not str(key).startswith("__")}
    return {name: value for key, node in named.items() for name, value in _flat(key, node, values)}


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        return dict(tagged_yaml.parse(read_text(path)))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({first_line(error)}); mend it, or copy the results elsewhere") from error


def _flat(key: str, node: Any, values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """An object is its class's name, and those of its arguments that repeat no setting."""
    if not isinstance(node, Tagged) or not isinstance(node.value, dict):
        yield key, tagged_yaml.dump(node).removesuffix("...\n").strip() if tagged_yaml.tags(node) else node
        return
    yield key, re.split("[.:]", node.tag)[-1]
    for name, argument in node.value.items():
        if getattr(argument, "tag", None) != "ref" and (name not in values or values[name] != argument):
            yield from _flat(f"{key}.{name}", argument, values)


def cost(run: StoredRun, trust: bool) -> tuple[int, float] | None:
    """The parameters and MAC/s of the model as it was tested, if it is at hand."""
    pretrained = run.settings.get("pretrained")
    if run.folder is None or (pretrained and pretrained not in shipped_names()):
        return None
    from taer_brain.models.cost import count_parameters, macs_per_second
    from taer_brain.storage import folder as storage

    try:
        model = storage.load(SHIPPED / pretrained if pretrained else run.folder / "model", trust=trust).model
    except (ModelError, OSError) as error:
        warnings.warn(f"the size and cost of {run.path} are left out: {error}", stacklevel=1)
        return None
    cut = run.settings.get("test_order")
    order = model.chosen_order(cut)
    return count_parameters(model, order), macs_per_second(model, order)


def short_names(paths: Sequence[Path]) -> list[str]:
    """Without the folders that all of them lie in."""
    full = [Path(os.path.abspath(path)) for path in paths]
    home = os.path.commonpath([path.parent for path in full])
    return [path.relative_to(home).as_posix() for path in full]


def read_curves(log: Path) -> Curves:
    """Steps that were trained again after a resumption count as they came out last."""
    curves: Curves = {}
    for number, line in enumerate(read_text(log).split("\n"), 1):
        step = re.search(r"\bsteps: (\d+)", line)
        figures = re.findall(r"\b(train|valid) (\w+): ([^,\s]+)", line)
        if not (step and figures):
            continue
        for points in curves.values():
            while points and next(reversed(points)) > int(step[1]):
                points.popitem()
        for stage, name, text in figures:
            try:
                curves.setdefault((stage, name), {})[int(step[1])] = float(text)
            except ValueError:
                raise InputError(f"{log}, line {number}: {text!r} is no number; mend or remove the line") from None
    if not curves:
        raise InputError(f"{log} has no steps of training yet; give a run that has validated once")
    return curves
