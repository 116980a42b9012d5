"""Score estimates against references of the same names, with the recipes' metrics."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.cli.options import count, names, require_extension
from taer_brain.errors import InputError, require
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.metrics import METRICS
from taer_brain.files import protect_inputs, write_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--estimate", required=True, type=Path, metavar="DIR", help="mono files to score")
    parser.add_argument("--reference", type=Path, metavar="DIR", help="clean files; dnsmos needs none")
    parser.add_argument("--metrics", type=names, help=f"of {', '.join(METRICS)} (default: wb_pesq,stoi,si_snr)")
    parser.add_argument("--transcripts", type=Path, help="a table or folder of true texts, for wer")
    parser.add_argument(
        "--asr-model", default=CHALLENGE_MODEL, help="a transformers or SpeechBrain model (%(default)s)"
    )
    parser.add_argument("--trust", action="store_true", help="let a SpeechBrain recogniser's YAML run code")
    parser.add_argument("--jobs", type=count, metavar="N", help="processes (one per core, up to 8)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="means, intervals, per-file values, skipped files")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="one row per file")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="a page to look at and listen to")


def _metrics(options: Namespace) -> list[str]:
    default = ["wb_pesq", "stoi", "si_snr"] * bool(options.reference) + ["wer"] * bool(options.transcripts)
    metrics = options.metrics or default or ["dnsmos"]
    alone = ("dnsmos", "wer") if options.transcripts else ("dnsmos",)
    if not options.reference and (needy := [name for name in metrics if name in METRICS and name not in alone]):
        raise InputError(f"{', '.join(needy)} needs --reference; only dnsmos, and wer with --transcripts, do without")
    if options.transcripts and "wer" not in metrics:
        raise InputError("--transcripts serves the metric wer; add it to --metrics")
    return metrics


def run(options: Namespace) -> None:
    from tqdm import tqdm

    from taer_brain.data.transcripts import read_transcripts
    from taer_brain.evaluation import results
    from taer_brain.evaluation.pairing import match
    from taer_brain.evaluation.scoring import Scorer

    for path, *extensions in ((options.json, ".json"), (options.csv, ".csv"), (options.report, ".html", ".htm")):
        if path:
            require_extension(path, *extensions)
    if options.report:
        require("--report", "matplotlib")
    metrics, matches = _metrics(options), match(options.estimate, options.reference)
    protect_inputs([options.json, options.csv, options.report], [options.transcripts])
    texts = read_transcripts(options.transcripts) if options.transcripts else {}
    scorer = Scorer(metrics, options.asr_model, bool(texts), options.jobs, options.trust)
    rows = list(tqdm(scorer.score(m.load(texts) for m in matches), "Scoring", len(matches), leave=False, disable=None))
    summary = results.summarise(rows, scorer.metrics)
    summary |= scorer.description()
    if options.json:
        write_json(options.json, summary)
    if options.csv:
        results.write_csv(options.csv, {"estimate": rows}, scorer.metrics)
    if options.report:
        from taer_brain.evaluation.report import write_report

        write_report(options.report, rows, matches, scorer.metrics)
    bounds = {f"95 % {end}": {n: ci[i] for n, ci in summary["ci95"].items()} for i, end in enumerate(("from", "to"))}
    print(results.table({"mean": summary["mean"], **bounds}, scorer.metrics))
    print(f"{summary['files_scored']} file(s) scored in full, {summary['files_skipped']} not")
    skipped = [row for row in rows if row.skipped]
    for row in skipped[:10]:
        print(f"  {row.id}: no {', '.join(row.skipped)}: {next(iter(row.skipped.values()))}", file=sys.stderr)
    if len(skipped) > 10:
        print(f"  and {len(skipped) - 10} more; --json lists them all", file=sys.stderr)
    if not summary["mean"]:
        raise InputError("no file could be scored; mend the faults above")
