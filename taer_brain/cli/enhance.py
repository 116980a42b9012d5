"""Clean files or folders. Each output has its input's rate, length, channels, codec and tags."""

import os
import re
import sys
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Collection, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from tqdm import tqdm

from taer_brain.audio.formats import check_extension
from taer_brain.audio.reading import Reader
from taer_brain.audio.writing import HIGHEST_BIT_RATE, LOWEST_BIT_RATE
from taer_brain.cli.data_sets import DataSets
from taer_brain.cli.options import (
    add_data_folder,
    add_dereverb,
    add_encoding,
    add_focus,
    add_model,
    count,
    recording_model,
    require_extension,
)
from taer_brain.cli.planning import Job, plan, writable
from taer_brain.data.lists import is_list
from taer_brain.engines.crew import Crew
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, TaErError, describe
from taer_brain.evaluation.cleaning_report import EXTENSIONS, Report, check_report, reporting
from taer_brain.files import make_folder, protect_inputs
from taer_brain.runtime.changes import Changes, Excerpt
from taer_brain.runtime.files import compare, convert
from taer_brain.runtime.keeping import as_stretches, as_text, check_within
from taer_brain.runtime.pipeline import CHANNEL_MODES, Options
from taer_brain.text.writing import as_field

MOST_NAMED = 3  # files, and stretches of each, in the line on what was removed


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="audio or video, folders, or data sets")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="a file for one file, else a folder")
    parser.add_argument("--max-attenuation", type=float, metavar="DB", help="lower the noise by at most so much")
    add_dereverb(parser)
    add_focus(parser)
    parser.add_argument(
        "--loudness", type=float, metavar="LUFS", help="even out the talkers and set this loudness, such as -16"
    )
    parser.add_argument(
        "--keep", nargs="+", action="extend", metavar="FROM-TO", help="leave these as they are: 0:00-0:15 41:30-"
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help="say what changed: a .json, .csv or .html file")
    parser.add_argument(
        "--channels",
        choices=CHANNEL_MODES,
        default="linked",
        help="linked, so that a voice keeps its place (default); each on its own; mixed to one; or an array to one",
    )
    parser.add_argument("--reference", type=int, default=0, metavar="N", help="beamform: the channel to follow (0)")
    parser.add_argument("--second-pass", action="store_true", help="beamform: run the network again, for listening")
    parser.add_argument(
        "--bit-rate", type=_bit_rate, metavar="KBPS", help="of lossy formats, such as 128 (the input's)"
    )
    parser.add_argument(
        "--jobs", type=count, default=1, metavar="N", help="cores, for several files or one long one (1)"
    )
    parser.add_argument("--overwrite", action="store_true", help="redo files that the output folder already has")
    add_data_folder(parser)
    add_encoding(parser)
    add_model(parser)


def _bit_rate(text: str) -> int:
    """128, 128k and 128000 are one rate."""
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(k|kbps|kbit/s)?", text.strip().lower()):
        number = float(found[1])
        bit_rate = round(1000 * number if found[2] or number < LOWEST_BIT_RATE else number)
        if LOWEST_BIT_RATE <= bit_rate <= HIGHEST_BIT_RATE:
            return bit_rate
    raise ArgumentTypeError(f"give kbit/s from {LOWEST_BIT_RATE // 1000} to {HIGHEST_BIT_RATE // 1000}, not {text!r}")


def run(options: Namespace) -> None:
    keep = as_stretches(options.keep and " ".join(options.keep))
    settings = Options(
        options.channels, options.max_attenuation, options.reference, options.second_pass, options.loudness, keep
    )
    output = Path(options.output)
    named = len(options.inputs) == 1 and not (
        options.inputs[0].is_dir() or output.is_dir() or options.output.endswith(("/", os.sep))
    )
    named = named and not is_list(options.inputs[0])
    unreadable: list[InputError] = []
    data_sets = DataSets(options, writable)
    if named:
        check_extension(output)
        jobs = [Job(options.inputs[0], output)]
    else:
        jobs = plan(options.inputs, output, unreadable, data_sets)
    protect_inputs([job.target for job in jobs], [options.model, *(job.source for job in jobs)])
    # Only a file that the user named is replaced unasked.
    todo = {job for job in jobs if named or options.overwrite or not os.path.exists(os.path.realpath(job.target))}
    for job in jobs if keep else ():
        if job in todo and (seconds := _seconds(job.source)) is not None:
            check_within(keep, seconds, str(job.source))
    model = recording_model(options)
    settings.check(model)
    listed = data_sets.check(settings.separate and model.channels == 1)
    protect_inputs([job.target for job in jobs], listed)
    sources = list({*listed, *(place for job in jobs for place in (job.source, *job.folders))})
    if options.report:
        _check_report(options, sources, data_sets)
    if todo and not named:
        make_folder(output, [path for path in options.inputs if path.is_dir()])
    with reporting(options.report, sources) if options.report else nullcontext() as report:
        results = _work([job for job in jobs if report or job in todo], todo, model, settings, options, report)
        data_sets.write()
    failed = [job.source for job, changes in results.items() if changes is None]
    _name_removed([changes for changes in results.values() if changes and changes["removed"]])
    if not named:
        done = sum(results[job] is not None for job in todo)
        _summarise(output, done, len(jobs) - len(todo), [*unreadable, *failed])
    if failed or unreadable:
        sys.exit(1)


def _check_report(options: Namespace, sources: Sequence[Path], data_sets: DataSets) -> None:
    require_extension(options.report, *EXTENSIONS)
    protect_inputs([options.report], [options.model])
    check_report(options.report, sources)
    if options.report.resolve() in [(copy.home / copy.source.name).resolve() for copy in data_sets.copies]:
        raise InputError(f"{options.report} is where the cleaned data set's list goes; give the report another name")


def _name_removed(files: Sequence[Changes]) -> None:
    def first(names: list[str], rest: str) -> str:
        return ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more{rest}" * (len(names) > MOST_NAMED)

    places = [f"{as_field(own['input'])} ({first([as_text([s]) for s in own['removed']], '')})" for own in files]
    if places:
        remedy = "--keep leaves a stretch as it is, and --report lists them all"
        print(f"sound as loud as the speech was removed from {first(places, ' files')}; {remedy}", file=sys.stderr)


def _summarise(output: Path, done: int, kept: int, failed: Sequence[Path | InputError]) -> None:
    lines = [f"{done} enhanced into {output}, {len(failed)} failed", *(f"  failed: {what}" for what in failed)]
    if kept:
        lines.append(
            f"{kept} already there, which were kept and not redone. They may come from another model, other settings "
            "or an older input; --overwrite redoes them"
        )
    print("\n".join(lines), file=sys.stderr)


def _seconds(path: Path) -> float | None:
    if not path.is_file():
        return None  # a pipe can be read only once
    try:
        with Reader(path) as reader:
            return reader.header.samples / reader.header.rate
    except (TaErError, OSError):
        return None  # reported when its turn comes


def _work(
    jobs: Sequence[Job],
    todo: Collection[Job],
    model: Model,
    settings: Options,
    options: Namespace,
    report: Report | None,
) -> dict[Job, Changes | None]:
    """Cleans those of `todo`, and only compares the others with their outputs. A job that failed gets None."""
    stop, making, shown = threading.Event(), threading.Lock(), sys.stderr.isatty()
    total = sum(_seconds(job.source) or 0 for job in todo) if shown else 0
    layout = "{percentage:3.0f}%|{bar}| {n:.0f} s of audio [{elapsed}<{remaining}]"
    bar = tqdm(total=total or None, bar_format=layout, disable=not shown, leave=False)
    listening = report is not None and report.media is not None

    def progress(seconds: float) -> None:
        if stop.is_set():
            raise CancelledError
        bar.update(min(seconds, max(0, total - bar.n)))

    def clean(job: Job) -> tuple[Changes, Excerpt]:
        with making:
            job.make_folders()
        how = {"bit_rate": options.bit_rate, "progress": progress, "crew": Crew(pool, options.jobs)}
        return convert(job.source, job.target, model, settings, folders=job.folders, listening=listening, **how)

    def one(job: Job) -> Changes | None:
        try:
            changes, excerpt = clean(job) if job in todo else compare(job.source, job.target, settings, listening)
        except (TaErError, OSError) as error:
            message = describe(error) if isinstance(error, OSError) else str(error)
            tqdm.write(f"error: {message}", sys.stderr)
            if report:
                report.failed[str(job.source)] = message
            return None
        if report:
            report.add(changes, excerpt)
        return changes

    pool = ThreadPoolExecutor(options.jobs)
    try:
        return dict(zip(jobs, pool.map(one, jobs), strict=True))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        bar.close()
