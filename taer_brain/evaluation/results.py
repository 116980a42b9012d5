"""Per-file scores to means, intervals, tables and paired tests."""

import csv
import io
import json
import math
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from taer_brain.errors import InputError
from taer_brain.evaluation.metrics import lower_is_better
from taer_brain.evaluation.scoring import Scores
from taer_brain.files import Name, write_text
from taer_brain.text.reading import read_text
from taer_brain.text.writing import as_cell

FORMAT_VERSION = 1


def statistics(rows: Sequence[Scores], metrics: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Mean, deviation, count and Student's 95 % interval of the mean, over the files that have each metric."""
    summary: dict[str, dict[str, Any]] = {"mean": {}, "std": {}, "ci95": {}, "count": {}}
    for name in metrics:
        values = np.array([row.values[name] for row in rows if name in row.values])
        summary["count"][name] = len(values)
        if len(values):
            summary["mean"][name] = mean = float(values.mean())
        if len(values) > 1:
            summary["std"][name] = deviation = float(values.std(ddof=1))
            margin = float(stats.t.ppf(0.975, len(values) - 1)) * deviation / math.sqrt(len(values))
            low, high = (0.0, 1.0) if name in ("stoi", "estoi", "wer", "task_metric") else (-math.inf, math.inf)
            summary["ci95"][name] = [max(low, mean - margin), min(high, mean + margin)]
    return summary


def summarise(rows: Sequence[Scores], metrics: Sequence[str]) -> dict[str, Any]:
    """The body of a results file."""
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, **statistics(rows, metrics)}
    summary["files_scored"] = sum(not row.skipped for row in rows)
    summary["files_skipped"] = len(rows) - summary["files_scored"]
    heard = [row.words for row in rows if row.words]
    if heard:
        summary["pooled_wer"] = sum(words["word_errors"] for words in heard) / sum(words["words"] for words in heard)
    summary["skipped"] = [
        {"id": row.id, "metric": name, "reason": reason} for row in rows for name, reason in row.skipped.items()
    ]
    summary["files"] = {row.id: row.values | row.words for row in rows if row.values}
    return summary


def write_csv(
    path: Path, systems: Mapping[str, Sequence[Scores]], metrics: Sequence[str], sources: Collection[Name] = ()
) -> None:
    """One row per file. The first system's columns are the bare metric names, and the others' have a prefix."""
    prefixes = {system: f"{system}_" * bool(number) for number, system in enumerate(systems)}
    table: dict[str, dict[str, Any]] = {}
    for system, rows in systems.items():
        for row in rows:
            cells = table.setdefault(row.id, {"id": as_cell(row.id), "groups": as_cell("; ".join(row.labels[1:]))})
            cells |= {prefixes[system] + name: round(value, 6) for name, value in row.values.items()}
            if not prefixes[system]:
                cells |= {key: as_cell(row.words.get(key, "")) for key in ("reference", "hypothesis")}
                cells["skipped"] = "; ".join(f"{name}: {reason}" for name, reason in row.skipped.items())
    columns = [prefix + name for prefix in prefixes.values() for name in metrics]
    text = io.StringIO()
    writer = csv.DictWriter(text, ["id", *columns, "groups", "reference", "hypothesis", "skipped"])
    writer.writeheader()
    writer.writerows(table.values())
    write_text(path, text.getvalue(), overwrite=True, sources=sources)


def table(means: Mapping[str, Mapping[str, float]], metrics: Sequence[str]) -> str:
    rows = [["", *metrics]]
    rows += [[row, *(f"{own[name]:.3f}" if name in own else "-" for name in metrics)] for row, own in means.items()]
    return markdown(rows)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its head, padded so that it reads in a terminal too."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in ruled)


class StoredResults(NamedTuple):
    files: dict[str, dict[str, float]]  # each file's scores
    wer_method: tuple[str | None, bool]  # what the reference was, and whether Whisper's normaliser was used
    settings: dict[str, Any]  # what a recipe says of the model and the test
    heard: list[str]  # the tested splits that the weights were trained on


def read_results(path: Path, encoding: str | None = None) -> StoredResults:
    text = read_text(path, encoding)
    try:
        results = json.loads(text)
        version = results.get("format_version", FORMAT_VERSION)
        if str(version) not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
            raise InputError(
                f"{path} has format_version {version!r}, and this release reads {FORMAT_VERSION}; upgrade taer-brain"
            )
        files = {
            unicodedata.normalize("NFC", name): {
                key: _score(value, f"{path}: {key} of {name}")
                for key, value in values.items()
                if key in results["mean"] and value is not None
            }
            for name, values in results["files"].items()
        }
        settings = {key: results[key] for key in ("corpus", "pretrained") if key in results}
        settings |= {"model" if key == "name" else key: value for key, value in results.get("model", {}).items()}
        heard = [str(split) for split in results.get("heard") or ()]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a results file; use results.json, or `taer evaluate --json`") from error
    wer_method = results.get("wer_reference"), results.get("wer_normaliser") == "whisper"
    return StoredResults(files, wer_method, settings, heard)


def _score(value: Any, where: str) -> float:
    """A number, in quotes or not."""
    with suppress(ValueError, TypeError):
        if math.isfinite(float(value)) and not isinstance(value, bool):
            return float(value)
    raise InputError(f"{where} is {value!r}; write a number such as 2.5, or remove the entry")


def paired_test(first: Sequence[float], second: Sequence[float], metric: str) -> dict[str, Any]:
    """Student's t on `second - first`. `p_better` is the one-tailed p-value for "the second is better"."""
    differences = np.subtract(second, first)
    mean = float(differences.mean())
    t: float | None
    if differences.std() > 0:
        test = stats.ttest_rel(second, first)
        t, p_two_sided, interval = float(test.statistic), float(test.pvalue), test.confidence_interval()
    else:  # SciPy gives NaN where all files differ alike
        t, p_two_sided, interval = None if mean else 0.0, 0.0 if mean else 1.0, (mean, mean)
    better = mean < 0 if lower_is_better(metric) else mean > 0
    return {
        "files": len(differences),
        "first": float(np.mean(first)),
        "second": float(np.mean(second)),
        "difference": mean,
        "ci95": [float(bound) for bound in interval],
        "t": t,
        "p_two_sided": p_two_sided,
        "p_better": p_two_sided / 2 if better else 1 - p_two_sided / 2,
    }
