"""Runs to a paper's table, and paired tests between its rows."""

import csv
import io
import json
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, stdev
from typing import Any

from taer_brain.errors import InputError
from taer_brain.evaluation.metrics import ASR_METRICS
from taer_brain.evaluation.results import markdown, paired_test, statistics
from taer_brain.evaluation.runs import RESULTS_FILE, StoredRun, cost, short_names
from taer_brain.evaluation.scoring import Scores
from taer_brain.text.writing import as_cell, as_latex, as_markdown

ABSENT = "-"
HEARD_NOTE = "Tested on a split that its weights were trained on: "


@dataclass
class Row:
    """Runs that differ only in their seed. Each file's score is its mean over them."""

    runs: list[StoredRun]
    names: list[str]
    settings: dict[str, Any]
    prefix: str  # of the files that count

    @property
    def name(self) -> str:
        return ", ".join(self.names)

    @property
    def heard(self) -> list[str]:
        return sorted({split for run in self.runs for split in run.results.heard})

    def scores(self, metric: str) -> dict[str, list[float]]:
        """Of the files that all its runs have scored."""
        tables = [run.results.files for run in self.runs]
        ids = [name for name in tables[0] if name.startswith(self.prefix)]
        return {i: [own[i][metric] for own in tables] for i in ids if all(metric in own.get(i, ()) for own in tables)}

    def summary(self, metric: str) -> dict[str, float]:
        scores = self.scores(metric)
        found = statistics([Scores(name, (), {metric: fmean(own)}) for name, own in scores.items()], [metric])
        summary = {"mean": found["mean"][metric], "files": len(scores)} if scores else {}
        summary |= dict(zip(("low", "high"), found["ci95"].get(metric, ()), strict=False))
        if scores and len(self.runs) > 1:
            summary["seed_std"] = stdev(map(fmean, zip(*scores.values(), strict=True)))
        return summary


def rows_of(runs: Sequence[StoredRun], ignored: Collection[str], prefix: str) -> list[Row]:
    """A run that was named by its results file keeps a row of its own. `ignored` settings change no score."""
    rows: list[Row] = []
    names = short_names([run.path.parent if run.path.name == RESULTS_FILE else run.path for run in runs])
    for run, name in zip(runs, names, strict=True):
        settings = {key: value for key, value in run.settings.items() if key not in ignored}
        row = next((row for row in rows if _is_another_seed(run, settings, row)), None)
        if row is None:
            rows.append(Row([run], [name], settings, prefix))
        else:
            row.runs.append(run)
            row.names.append(name)
    if len(rows) < len(runs):
        for row in rows:
            row.settings.pop("seed", None)
    return rows


def _is_another_seed(run: StoredRun, settings: dict[str, Any], row: Row) -> bool:
    first = row.runs[0]
    return (
        all(own.path.is_dir() and "seed" in own.settings for own in (run, first))
        and all(own.settings["seed"] != settings["seed"] for own in row.runs)
        and settings | {"seed": None} == row.settings | {"seed": None}
        and run.results.wer_method == first.results.wer_method
        and not run.results.files.keys().isdisjoint(first.results.files)
    )


def _differing(rows: Sequence[Row]) -> list[str]:
    """That one kind of model, or one release, lacks a setting of another is no difference of its own."""

    def differs(key: str, one: Row, other: Row) -> bool:
        alike = all(one.runs[0].settings.get(k) == other.runs[0].settings.get(k) for k in ("model", "format_version"))
        comparable = alike or (key in one.settings and key in other.settings)
        return comparable and one.settings.get(key) != other.settings.get(key)

    keys = dict.fromkeys(key for row in rows for key in row.settings)
    return [key for key in keys if any(differs(key, *pair) for pair in combinations(rows, 2))]


class Comparison:
    def __init__(self, rows: Sequence[Row], metrics: Sequence[str] | None, trust: bool) -> None:
        scored = (name for row in rows for run in row.runs for own in run.results.files.values() for name in own)
        self.rows, self.metrics = rows, list(dict.fromkeys(metrics or scored))
        self.summaries = [{metric: row.summary(metric) for metric in self.metrics} for row in rows]
        for row, summaries in zip(rows, self.summaries, strict=True):
            if (missing := [name for name, own in summaries.items() if not own]) and metrics:
                raise InputError(f"{row.name} has no value of {missing[0]}; choose other --metrics, or check --prefix")
            if len(missing) == len(summaries):
                raise InputError(f"{row.name} has no scored file; give other results, or check --prefix")
        # Neighbours come first.
        pairs = [(rows[n], rows[n + gap]) for gap in range(1, len(rows)) for n in range(len(rows) - gap)]
        self.tests = [(first, second, self._test(first, second)) for first, second in pairs]
        self.settings, self.costs = _differing(rows), [cost(row.runs[0], trust) for row in rows]

    def _test(self, first: Row, second: Row) -> dict[str, dict[str, Any]]:
        both, tests, uneven = f"{first.name} and {second.name}", {}, []
        for metric in self.metrics:
            before, after = first.scores(metric), second.scores(metric)
            ids = sorted(before.keys() & after.keys())
            if len(ids) > 1:
                tests[metric] = paired_test([fmean(before[i]) for i in ids], [fmean(after[i]) for i in ids], metric)
            uneven += [metric] * bool(before and after and before.keys() != after.keys())
        if not tests:
            raise InputError(f"{both} share fewer than two scored files; compare results of one test set")
        if uneven:
            message = f"{both} have {', '.join(uneven)} for different files"
            warnings.warn(f"{message}; each mean is over its own, and each test over those in common", stacklevel=1)
        if tests.keys() & set(ASR_METRICS) and first.runs[0].results.wer_method != second.runs[0].results.wer_method:
            message = f"{both} count word errors against different references, or normalise differently"
            warnings.warn(f"{message}; that alone changes the WER, so score both again alike", stacklevel=1)
        return tests

    def as_markdown(self) -> str:
        def name(row: Row) -> str:
            return as_markdown(row.name) + " \u2020" * bool(row.heard)

        parts = [markdown(self._cells(as_markdown, " \u2020")), self._legend]
        parts += [f"\u2020 {HEARD_NOTE}{as_markdown(self._heard)}."] * bool(self._heard)
        lines = [
            [
                *(name(second), name(first), as_markdown(metric), str(test["files"])),
                "{} ({} to {})".format(*(_number(own, "+") for own in (test["difference"], *test["ci95"]))),
                *(f"{test[key]:.3g}" for key in ("p_two_sided", "p_better")),
            ]
            for first, second, tests in self.tests
            for metric, test in tests.items()
        ]
        head = ["Run", "Against", "Metric", "Files", "Difference", "p, two-tailed", "p, one-tailed for better"]
        return "\n\n".join(parts + [markdown([head, *lines])] * bool(lines))

    def as_latex(self) -> str:
        """A `tabular` with the rules of the booktabs package."""
        head, *body = self._cells(as_latex, r"$^\dagger$")
        texts = 1 + len(self.settings)
        lines = [f"% {self._legend}", rf"\begin{{tabular}}{{{'l' * texts}{'r' * (len(head) - texts)}}}", r"\toprule"]
        lines += [" & ".join(head) + r" \\", r"\midrule", *(" & ".join(row) + r" \\" for row in body), r"\bottomrule"]
        if self._heard:
            lines.append(rf"\multicolumn{{{len(head)}}}{{l}}{{$^\dagger$ {HEARD_NOTE}{as_latex(self._heard)}.}} \\")
        return "\n".join([*lines, r"\end{tabular}", ""])

    def as_csv(self) -> str:
        """Each number has a column of its own."""
        keys = ("mean", "low", "high", "files", "seed_std")
        figures = [metric if key == "mean" else f"{metric}_{key}" for metric in self.metrics for key in keys]
        lines: list[list[Any]] = [["run", *self.settings, "seeds", "parameters", "macs_per_second", *figures, "heard"]]
        for row, size, summaries in zip(self.rows, self.costs, self.summaries, strict=True):
            values = [row.settings.get(key, "") for key in self.settings]
            line = [row.name, *(own if type(own) in (int, float) else _text(own) for own in values), len(row.runs)]
            line += [size[0], round(size[1])] if size else ["", ""]
            line += [round(own[key], 6) if key in own else "" for own in summaries.values() for key in keys]
            lines.append([*line, "; ".join(row.heard)])
        text = io.StringIO()
        csv.writer(text).writerows([as_cell(cell) if isinstance(cell, str) else cell for cell in own] for own in lines)
        return text.getvalue()

    def as_json(self) -> dict[str, Any]:
        def paths(row: Row) -> str:
            return ", ".join(str(run.path) for run in row.runs)

        rows = [
            {"runs": [str(run.path) for run in row.runs], "heard": row.heard, "metrics": summaries}
            | {"settings": {key: _text(row.settings[key]) for key in self.settings if key in row.settings}}
            | dict(zip(("parameters", "macs_per_second"), size or (None, None), strict=True))
            for row, size, summaries in zip(self.rows, self.costs, self.summaries, strict=True)
        ]
        tests = [{"first": paths(first), "second": paths(second), "tests": own} for first, second, own in self.tests]
        return {"rows": rows, "comparisons": tests}

    @property
    def _heard(self) -> str:
        return ", ".join(sorted({split for row in self.rows for split in row.heard}))

    @property
    def _has_seeds(self) -> bool:
        return any(len(row.runs) > 1 for row in self.rows)

    @property
    def _legend(self) -> str:
        seeds = " SD is the standard deviation of the seeds' means." * self._has_seeds
        return f"Means over the files, with their 95 % intervals.{seeds}"

    def _cells(self, escaped: Callable[[str], str], mark: str) -> list[list[str]]:
        """The table for reading, whose first row is its head."""
        sized = any(self.costs)
        head = ["Run", *self.settings, *["Seeds"] * self._has_seeds, *["Parameters", "MAC/s"] * sized, *self.metrics]
        lines = [[*map(escaped, head)]]
        for row, size, summaries in zip(self.rows, self.costs, self.summaries, strict=True):
            line = [_text(row.settings.get(key, ABSENT)) for key in self.settings]
            line += [str(len(row.runs))] * self._has_seeds
            line += [*map(_with_prefix, size)] if size else [ABSENT] * 2 * sized
            line += map(_figure, summaries.values())
            lines.append([escaped(row.name) + mark * bool(row.heard), *map(escaped, line)])
        return lines


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else str(value)


def _with_prefix(count: float) -> str:
    size, letter = next(own for own in ((1e9, " G"), (1e6, " M"), (1e3, " k"), (1, "")) if max(1, count) >= own[0])
    return f"{count / size:.4g}{letter}"


def _number(value: float, sign: str = "") -> str:
    """Three decimals, unless they would all be zero."""
    return format(value, sign + (".1e" if 0 < abs(value) < 0.0005 else ".3f"))


def _figure(summary: dict[str, float]) -> str:
    if not summary:
        return ABSENT
    numbers = {key: _number(value) for key, value in summary.items()}
    details = ["{low} to {high}"] * ("low" in summary) + ["SD {seed_std}"] * ("seed_std" in summary)
    return ("{mean}" + f" ({'; '.join(details)})" * bool(details)).format(**numbers)
