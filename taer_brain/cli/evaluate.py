"""Score estimates against references of the same names, with the recipes' metrics."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.cli.options import add_data_folder, count, names, require_extension
from taer_brain.cli.recognition import add_recogniser, add_transcripts, recogniser_name, transcript_files, true_texts
from taer_brain.errors import InputError, require
from taer_brain.evaluation.metrics import ASR_METRICS, DNSMOS_METRICS, METRICS
from taer_brain.files import check_output, protect_inputs, write_json
from taer_brain.text.writing import as_field

if TYPE_CHECKING:
    from taer_brain.evaluation.pairing import Match
    from taer_brain.evaluation.scoring import Scorer, Scores


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--estimate", required=True, type=Path, metavar="SET", help="mono files: a folder, or a list")
    parser.add_argument("--reference", type=Path, metavar="SET", help="clean files (default: the list's targets)")
    parser.add_argument("--noisy", type=Path, metavar="SET", help="the inputs, to score and play beside the estimates")
    parser.add_argument("--baseline", type=Path, metavar="SET", help="the same, for a second system's outputs")
    add_data_folder(parser)
    choices = f"{', '.join(METRICS)}, or your own file.py:function"
    parser.add_argument("--metrics", type=names, help=f"of {choices} (default: wb_pesq,stoi,si_snr)")
    add_transcripts(parser, ", for wer")
    add_recogniser(parser)
    parser.add_argument("--trust", action="store_true", help="let a SpeechBrain recogniser's YAML run code")
    parser.add_argument("--jobs", type=count, metavar="N", help="most processes (one per core, up to 8)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="means, intervals, per-file values, skipped files")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="one row per file")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="a page to look at and listen to")


def _metrics(options: Namespace, has_references: bool, has_lists: bool, has_texts: bool) -> list[str]:
    default = ["wb_pesq", "stoi", "si_snr"] * has_references + ["wer"] * bool(options.transcripts)
    if options.metrics == []:
        raise InputError(f"--metrics is empty; choose from {', '.join(METRICS)}")
    metrics = options.metrics or default or ["dnsmos"]
    alone = (*DNSMOS_METRICS, "wer") if has_texts else DNSMOS_METRICS
    if not has_references and (needy := [name for name in metrics if name in METRICS and name not in alone]):
        raise InputError(f"{', '.join(needy)} needs --reference; only DNSMOS, and wer with --transcripts, do without")
    if options.transcripts and "wer" not in metrics:
        raise InputError("--transcripts serves the metric wer; add it to --metrics")
    if not options.transcripts and (options.text_column or options.id_column or (options.encoding and not has_lists)):
        raise InputError("--text-column, --id-column and --encoding describe --transcripts; give those too")
    if options.data_folder and not has_lists:
        raise InputError("--data-folder is where a list's paths start, and there is no list; leave it out")
    if not set(metrics) & set(ASR_METRICS):
        for name in ("asr_model", "language", "device", "trust"):
            if getattr(options, name):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} serves the metrics wer and task_metric; add one to --metrics")
    return metrics


def _check_outputs(options: Namespace, sources: Sequence[Path | None]) -> None:
    for path, *extensions in ((options.json, ".json"), (options.csv, ".csv"), (options.report, ".html", ".htm")):
        if path:
            require_extension(path, *extensions)
            check_output(path, overwrite=True, sources=sources)
    protect_inputs([options.json, options.csv, options.report], [options.asr_model])
    if options.report:
        require("--report", "matplotlib")
        from taer_brain.evaluation.page import media_folder

        protect_inputs([media_folder(options.report)], [path for path in sources if path and path.is_file()])


def _score(scorer: "Scorer", matches: Sequence["Match"], texts: Sequence[str | None]) -> list["Scores"]:
    from tqdm import tqdm

    items = (pair.load(text) for pair, text in zip(matches, texts, strict=True))
    with closing(scorer.score(items)) as scores:
        return list(tqdm(scores, "Scoring", len(matches), leave=False, disable=None))


def run(options: Namespace) -> None:
    from taer_brain.data.scored import read_sides
    from taer_brain.evaluation import results
    from taer_brain.evaluation.pairing import beside, match, match_texts
    from taer_brain.evaluation.scoring import Scorer

    paths = {name: path for name in ("estimate", "reference", "noisy", "baseline") if (path := getattr(options, name))}
    sets = {
        name: read_sides(path, options.data_folder, options.encoding, references=name == "reference")
        for name, path in paths.items()
    }
    lists = [path for own in sets.values() for path in own.lists]
    estimates, given = sets.pop("estimate"), sets.pop("reference", None)
    references = given.targets or given.inputs if given else estimates.targets
    listed_texts = estimates.texts or (given.texts if given else {})
    metrics = _metrics(options, bool(references), bool(lists), bool(options.transcripts or listed_texts))
    matches = match(estimates.inputs, references)
    others = {name: beside(matches, own.inputs, references or estimates.inputs) for name, own in sets.items()}
    sources = [file for pair in chain(matches, *others.values()) for file in (pair.estimate, pair.reference)]
    sources += [*transcript_files(options.transcripts), options.transcripts, *paths.values(), *lists]
    _check_outputs(options, sources)
    if options.transcripts:
        texts = true_texts(options.transcripts, options, matches)
    else:
        texts = match_texts(matches, listed_texts if "wer" in metrics else {})
    scorer = Scorer(
        metrics,
        recogniser_name(options),
        true_texts=any(texts),
        jobs=options.jobs,
        trust=options.trust,
        device=options.device or "cpu",
        language=options.language,
        typed=metrics,
    )
    rows = _score(scorer, matches, texts)
    other_rows = {name: _score(scorer, own, texts) for name, own in others.items()}
    summary = results.summarise(rows, scorer.metrics)
    summary |= scorer.description()
    if others:
        summary["systems"] = {name: results.summarise(own, scorer.metrics) for name, own in other_rows.items()}
    if options.json:
        write_json(options.json, summary, overwrite=True, sources=sources)
    if options.csv:
        results.write_csv(options.csv, {"estimate": rows, **other_rows}, scorer.metrics, sources)
    if options.report:
        from taer_brain.evaluation.report import System, write_report

        systems = {name: System(other_rows[name], own) for name, own in others.items()}
        write_report(options.report, rows, matches, scorer.metrics, systems, sources)
    bounds = {f"95 % {end}": {n: ci[i] for n, ci in summary["ci95"].items()} for i, end in enumerate(("from", "to"))}
    other_means = {name: own["mean"] for name, own in summary.get("systems", {}).items()}
    print(results.table({"mean": summary["mean"], **bounds, **other_means}, scorer.metrics))
    print(f"{summary['files_scored']} file(s) scored in full, {summary['files_skipped']} not")
    for name, own in summary.get("systems", {}).items():
        print(f"{name}: {own['files_scored']} file(s) scored in full, {own['files_skipped']} not")
    skipped = [row for row in rows if row.skipped]
    for row in skipped[:10]:
        print(f"  {as_field(row.id)}: no {', '.join(row.skipped)}: {next(iter(row.skipped.values()))}", file=sys.stderr)
    if len(skipped) > 10:
        print(f"  and {len(skipped) - 10} more; --json lists them all", file=sys.stderr)
    if not summary["mean"]:
        raise InputError("no file could be scored; mend the faults above")
