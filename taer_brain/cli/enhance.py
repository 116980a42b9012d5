"""Clean files or folders. Each output has its input's rate, length, channels, codec and tags."""

import os
import re
import sys
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from taer_brain.audio.formats import READ_ONLY, SOUND_EXTENSIONS, VIDEO_EXTENSIONS, check_extension
from taer_brain.audio.reading import Reader, find_audio
from taer_brain.audio.writing import HIGHEST_BIT_RATE, LOWEST_BIT_RATE
from taer_brain.cli.data_sets import DataSets
from taer_brain.cli.options import add_data_folder, add_dereverb, add_encoding, add_model, count, recording_model
from taer_brain.data.lists import is_list
from taer_brain.engines.crew import Crew
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError, TaErError, describe
from taer_brain.files import make_folder, protect_inputs
from taer_brain.runtime.files import convert
from taer_brain.runtime.pipeline import CHANNEL_MODES, Options


class Job(NamedTuple):
    source: Path
    target: Path
    folders: tuple[Path, ...] = ()  # from the source's own, up to the one that the user named

    def make_folders(self) -> None:
        """Each is as private as the one that it mirrors, and as those above that."""
        for depth in reversed(range(len(self.folders))):
            make_folder(self.target.parents[depth], self.folders[depth:])


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="audio or video, folders, or data sets")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="a file for one file, else a folder")
    parser.add_argument("--max-attenuation", type=float, metavar="DB", help="lower the noise by at most so much")
    add_dereverb(parser)
    parser.add_argument(
        "--loudness", type=float, metavar="LUFS", help="even out the talkers and set this loudness, such as -16"
    )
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
    settings = Options(
        options.channels, options.max_attenuation, options.reference, options.second_pass, options.loudness
    )
    output = Path(options.output)
    named = len(options.inputs) == 1 and not (
        options.inputs[0].is_dir() or output.is_dir() or options.output.endswith(("/", os.sep))
    )
    named = named and not is_list(options.inputs[0])
    unreadable: list[InputError] = []
    data_sets = DataSets(options, _writable)
    if named:
        check_extension(output)
        jobs = [Job(options.inputs[0], output)]
    else:
        jobs = plan(options.inputs, output, unreadable, data_sets)
    protect_inputs([job.target for job in jobs], [options.model, *(job.source for job in jobs)])
    # Only a file that the user named is replaced unasked.
    todo = [job for job in jobs if named or options.overwrite or not os.path.exists(os.path.realpath(job.target))]
    model = recording_model(options)
    settings.check(model)
    protect_inputs([job.target for job in jobs], data_sets.check(settings.separate and model.channels == 1))
    if todo and not named:
        make_folder(output, [path for path in options.inputs if path.is_dir()])
    failed = _work(todo, model, settings, options.jobs, options.bit_rate)
    data_sets.write()
    if not named:
        _summarise(output, len(todo) - len(failed), len(jobs) - len(todo), [*unreadable, *failed])
    if failed or unreadable:
        sys.exit(1)


def _summarise(output: Path, done: int, kept: int, failed: Sequence[Path | InputError]) -> None:
    lines = [f"{done} enhanced into {output}, {len(failed)} failed", *(f"  failed: {what}" for what in failed)]
    if kept:
        lines.append(
            f"{kept} already there, which were kept and not redone. They may come from another model, other settings "
            "or an older input; --overwrite redoes them"
        )
    print("\n".join(lines), file=sys.stderr)


def plan(inputs: Sequence[Path], output: Path, unreadable: list[InputError], data_sets: DataSets) -> list[Job]:
    """Each input with its output. Several folders keep their own names under `output`.

    What is wrong with a folder that cannot be read is added to `unreadable`.
    """
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, and several inputs need a folder; choose another output")
    jobs: list[Job] = []
    for path in inputs:
        if is_list(path):
            jobs += (Job(*own) for own in data_sets.of_list(path, output))
            continue
        if not path.is_dir():
            jobs.append(Job(path, output / path.name))
            continue
        home = output / path.resolve().name if len(inputs) > 1 else output
        # An output folder inside the input holds earlier results, not inputs.
        inner = path.resolve() in output.resolve().parents
        locked: list[InputError] = []
        found = find_audio(path, None, locked.append)
        unreadable += locked
        everything = [f for f in found if not (inner and output.resolve() in f.resolve().parents)]
        everything = data_sets.of_folder(path, home, everything)
        files = [file for file in everything if file.suffix.lower() in SOUND_EXTENSIONS | VIDEO_EXTENSIONS]
        if not (files or locked):
            raise InputError(f"{path} holds no audio or video files; check the path")
        if others := sorted(set(everything) - set(files)):
            print(f"{len(others)} file(s) without an audio extension left out, such as {others[0]}", file=sys.stderr)
        for name in (file.relative_to(path) for file in files):
            jobs.append(Job(path / name, home / name, tuple(path / folder for folder in name.parents)))
    jobs = list(dict.fromkeys(job._replace(target=_writable(job.target)) for job in jobs))
    taken: dict[Path, Path] = {}
    for source, target, _ in jobs:
        if taken.setdefault(target, source) != source:
            raise InputError(f"{taken[target]} and {source} would both become {target}; enhance them in two runs")
    return jobs


def _writable(target: Path) -> Path:
    """A format that can only be read comes back as FLAC: a.amr as a.amr.flac."""
    return target.with_name(f"{target.name}.flac") if target.suffix.lower() in READ_ONLY else target


def _seconds(path: Path) -> float:
    if not path.is_file():
        return 0.0  # a pipe can be read only once
    try:
        with Reader(path) as reader:
            return reader.header.samples / reader.header.rate
    except (TaErError, OSError):
        return 0.0  # reported when its turn comes


def _work(jobs: Sequence[Job], model: Model, settings: Options, threads: int, bit_rate: int | None) -> list[Path]:
    """Returns the inputs that failed."""
    stop, making, shown = threading.Event(), threading.Lock(), sys.stderr.isatty()
    total = sum(_seconds(job.source) for job in jobs) if shown else 0
    layout = "{percentage:3.0f}%|{bar}| {n:.0f} s of audio [{elapsed}<{remaining}]"
    bar = tqdm(total=total or None, bar_format=layout, disable=not shown, leave=False)

    def progress(seconds: float) -> None:
        if stop.is_set():
            raise CancelledError
        bar.update(min(seconds, max(0, total - bar.n)))

    def one(job: Job) -> bool:
        try:
            with making:
                job.make_folders()
            source, target, folders = job
            crew = Crew(pool, threads)
            convert(source, target, model, settings, bit_rate=bit_rate, progress=progress, crew=crew, folders=folders)
        except (TaErError, OSError) as error:
            tqdm.write(f"error: {describe(error) if isinstance(error, OSError) else error}", sys.stderr)
            return False
        return True

    pool = ThreadPoolExecutor(threads)
    try:
        return [job.source for job, done in zip(jobs, pool.map(one, jobs), strict=True) if not done]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        bar.close()
