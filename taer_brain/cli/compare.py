"""A table of runs or result files, with the settings that differ, and paired t-tests between every two of its rows."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.cli.options import add_encoding, names, require_extension
from taer_brain.errors import InputError
from taer_brain.files import check_output, write_json, write_text


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder, or a JSON file of results")
    parser.add_argument("--metrics", type=names, help="default: all that they have")
    parser.add_argument("--prefix", default="", help="only files whose id starts so, such as Set-A")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the table here too")
    parser.add_argument("--latex", type=Path, metavar="FILE.tex", help="the same, as a tabular for booktabs")
    parser.add_argument("--json", type=Path, metavar="FILE", help="the table and the tests")
    parser.add_argument("--trust", action="store_true", help="let a model's own code run, to count its size and cost")
    add_encoding(parser)


def _without_effect() -> set[str]:
    """The settings that say where and how a run works, and not what comes of it. The results tell of the test's."""
    from taer_brain.evaluation.runs import BUDGETS
    from taer_brain.experiment.record import FACTS
    from taer_brain.experiment.settings import free_keys
    from taer_brain.fields import Settings

    return {*free_keys(Settings), *FACTS} - {*BUDGETS, "init", "pretrained", "test_order"}


def run(options: Namespace) -> None:
    from taer_brain.evaluation.comparison import Comparison, rows_of
    from taer_brain.evaluation.runs import read_run, results_file

    if options.metrics == []:
        raise InputError("--metrics is empty; name a metric, or leave it out")
    files = [results_file(path) for path in options.runs]
    sources = [*options.runs, *files, *(file.with_suffix(".csv") for file in files if file.name == "results.json")]
    for path, extension in ((options.csv, ".csv"), (options.latex, ".tex"), (options.json, ".json")):
        if path:
            require_extension(path, extension)
            check_output(path, overwrite=True, sources=sources)
    runs = [read_run(path, options.encoding) for path in options.runs]
    ignored = _without_effect() if any(own.folder for own in runs) else ()
    comparison = Comparison(rows_of(runs, ignored, options.prefix), options.metrics, options.trust)
    print(comparison.as_markdown())
    for path, text in ((options.csv, comparison.as_csv), (options.latex, comparison.as_latex)):
        if path:
            write_text(path, text(), overwrite=True, sources=sources)
    if options.json:
        write_json(options.json, comparison.as_json(), overwrite=True, sources=sources)
