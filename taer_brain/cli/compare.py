"""Paired t-tests between result files: each against the one before it, on the files that both scored."""

import warnings
from argparse import ArgumentParser, Namespace
from itertools import pairwise
from pathlib import Path

from taer_brain.cli.options import add_encoding, names, require_extension
from taer_brain.errors import InputError
from taer_brain.files import check_output, write_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", type=Path, metavar="RESULTS.json", help="from a recipe or taer evaluate")
    parser.add_argument("--metrics", type=names, help="default: all that they share")
    parser.add_argument("--prefix", default="", help="only files whose id starts so, such as Set-A")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the tests here too")
    add_encoding(parser)


def run(options: Namespace) -> None:
    from taer_brain.evaluation.results import paired_test, read_results

    if len(options.results) < 2:
        raise InputError("a comparison needs two result files; name another")
    if options.metrics == []:
        raise InputError("--metrics is empty; name a metric, or leave it out")
    if options.json:
        require_extension(options.json, ".json")
        check_output(options.json, overwrite=True, sources=options.results)
    comparisons = []
    stored = {path: read_results(path, options.encoding) for path in options.results}
    for before, after in pairwise(options.results):
        first, second = stored[before].files, stored[after].files
        ids = sorted(name for name in first.keys() & second.keys() if name.startswith(options.prefix))
        metrics = options.metrics or list(dict.fromkeys(m for i in ids for m in first[i] if m in second[i]))
        if not metrics:
            raise InputError(f"{before} and {after} share no scored file; compare results of one test set")
        if {"wer", "task_metric"} & set(metrics) and stored[before].wer_method != stored[after].wer_method:
            message = f"{before} and {after} count word errors against different references, or normalise differently"
            warnings.warn(f"{message}; that alone changes the WER, so score both again alike", stacklevel=1)
        print(f"{after} against {before}: {len(ids)} shared files, of {len(second)} and {len(first)}")
        tests = {}
        for metric in metrics:
            both = [i for i in ids if metric in first[i] and metric in second[i]]
            if len(both) < 2:
                raise InputError(
                    f"{before} and {after} share fewer than two values of {metric}; choose other --metrics"
                )
            tests[metric] = t = paired_test([first[i][metric] for i in both], [second[i][metric] for i in both], metric)
            print(
                f"  {metric:<12}{t['first']:8.3f} -> {t['second']:.3f}  {t['difference']:+.3f} "
                f"[{t['ci95'][0]:+.3f}, {t['ci95'][1]:+.3f}]  n = {t['files']}  "
                f"p = {t['p_two_sided']:.3g} two-tailed, {t['p_better']:.3g} one-tailed for better"
            )
        comparisons.append({"first": str(before), "second": str(after), "tests": tests})
    if options.json:
        write_json(options.json, {"comparisons": comparisons}, overwrite=True, sources=options.results)
