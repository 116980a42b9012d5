"""One file to another, in blocks."""

import math
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from taer_brain.audio.formats import Ceiling, is_lossy
from taer_brain.audio.reading import Reader, Source
from taer_brain.audio.writing import write
from taer_brain.engines.crew import ALONE, Crew
from taer_brain.engines.stages import Model, Queue
from taer_brain.errors import InputError
from taer_brain.files import protect_inputs
from taer_brain.runtime.changes import Changes, Excerpt, Observer
from taer_brain.runtime.keeping import Keep, as_stretches, as_text, check_within
from taer_brain.runtime.loading import as_model
from taer_brain.runtime.mending import Mender
from taer_brain.runtime.pipeline import Options, Pipeline, Progress, check_rate, unwatched
from taer_brain.storage.sources import ModelSource, or_default

TRUE_PEAK = 10 ** (-1 / 20)  # of a finished level


def enhance_file(
    source: Source,
    target: str | os.PathLike[str],
    model: Model | ModelSource = None,
    *,
    channels: str = "linked",
    max_attenuation: float | None = None,
    order: int | None = None,
    reference: int = 0,
    second_pass: bool = False,
    loudness: float | None = None,
    dereverb: bool = False,
    bit_rate: int | None = None,
    keep: Keep = None,
    focus: bool = False,
    latency: float | None = None,
) -> Changes:
    """Clean a path or a binary file object into `target`, which appears whole or not at all. See `enhance`.

    `bit_rate`, in bit/s, replaces the input's for a lossy format. Returns what changed, as a row of `--report`.
    """
    options = Options(channels, max_attenuation, reference, second_pass, loudness, as_stretches(keep))
    loaded = as_model(or_default(model, channels, dereverb, focus), order, latency)
    return convert(source, Path(target), loaded, options, bit_rate=bit_rate)[0]


def convert(
    source: Source,
    target: Path | None,
    model: Model,
    options: Options,
    watch: Callable[[np.ndarray, int], None] = lambda block, rate: None,
    bit_rate: int | None = None,
    progress: Progress = unwatched,
    crew: Crew = ALONE,
    folders: Collection[Path] = (),
    listening: bool = False,
) -> tuple[Changes, Excerpt]:
    """`watch` sees each block of output. Without a target, that is all that happens to it. See `write`.

    The excerpt is empty unless `listening`.
    """
    with Reader(source) as reader:
        rate, channels, samples = reader.header
        protect_inputs([target], [reader.name])
        try:
            pipeline = Pipeline(model, rate, channels, options, reader.name, speakers=reader.speakers, crew=crew)
        except InputError as error:
            raise InputError(f"{reader.name}: {error}") from error
        check_within(options.keep, samples / rate, reader.name)
        observer, lossy = Observer(rate, listening), target is not None and is_lossy(target)
        layout = reader.layout if pipeline.separate else None

        def spool() -> IO[bytes]:
            """Beside the output, since the system's temporary folder is often in memory."""
            return TemporaryFile(dir=None if target is None else target.parent)

        def blocks() -> Iterator[np.ndarray]:
            for block in pipeline.run(reader.blocks(), spool, progress, layout, lossy, observer.add):
                observer.written.add(block)
                watch(block, rate)
                yield block

        if target is None:
            for _ in blocks():
                pass
        else:
            ceiling = None if options.loudness is None else Ceiling(TRUE_PEAK, options.keep)
            write(target, blocks(), reader, pipeline.outputs, bit_rate, ceiling, folders)
    changes = observer.changes(reader.name, str(target) if target else None, options.keep)
    changes.update({"model": model.name, "settings": _settings(model, options, bit_rate)})
    return changes, observer.excerpt()


def _settings(model: Model, options: Options, bit_rate: int | None) -> dict[str, Any]:
    """As the keywords of `enhance_file`, in values that JSON holds."""
    limit = options.max_attenuation
    settings = vars(options) | {
        "max_attenuation": None if limit in (None, math.inf) else limit,
        "keep": as_text(options.keep, digits=3) or None,
        "order": model.order,
        "bit_rate": bit_rate,
    }
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}


def compare(source: Path, target: Path, options: Options, listening: bool) -> tuple[Changes, Excerpt]:
    """What `convert` returns, for an output that an earlier run wrote, presumably with these options."""
    with Reader(source) as before, Reader(target) as after:
        rate, channels, _ = before.header
        observer = Observer(check_rate(rate), listening)
        outputs = after.blocks() if after.header.rate == rate else after.track.decoded(rate)
        held = Queue(np.zeros((0, after.header.channels), np.float32))
        for x in map(Mender(live=False), before.blocks()):
            while len(held.held) < len(x) and (more := next(outputs, None)) is not None:
                held.add(more)
            y = held.pop(len(x))
            observer.add(x[: len(y)] if y.shape[1] == channels else x[: len(y), :1].repeat(y.shape[1], 1), y, y)
            observer.written.add(y)
    if options.loudness is not None:
        observer.undo_gain()
    return observer.changes(str(source), str(target), options.keep), observer.excerpt()
