"""One file to another, in blocks."""

import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from taer_brain.audio.formats import is_lossy
from taer_brain.audio.reading import Reader, Source
from taer_brain.audio.writing import write
from taer_brain.engines.crew import ALONE, Crew
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.files import protect_inputs
from taer_brain.runtime.loading import as_model
from taer_brain.runtime.pipeline import Options, Pipeline, Progress, unwatched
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
) -> None:
    """Clean a path or a binary file object into `target`, which appears whole or not at all. See `enhance`.

    `bit_rate`, in bit/s, replaces the input's for a lossy format.
    """
    options = Options(channels, max_attenuation, reference, second_pass, loudness)
    loaded = as_model(or_default(model, channels, dereverb), order)
    convert(source, Path(target), loaded, options, bit_rate=bit_rate)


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
) -> None:
    """`watch` sees each block of output. Without a target, that is all that happens to it. See `write`."""
    with Reader(source) as reader:
        rate, channels, _ = reader.header
        protect_inputs([target], [reader.name])
        try:
            pipeline = Pipeline(model, rate, channels, options, reader.name, speakers=reader.speakers, crew=crew)
        except InputError as error:
            raise InputError(f"{reader.name}: {error}") from error

        def spool() -> IO[bytes]:
            """Beside the output, since the system's temporary folder is often in memory."""
            return TemporaryFile(dir=None if target is None else target.parent)

        def blocks() -> Iterator[np.ndarray]:
            layout = reader.layout if pipeline.separate and options.loudness is not None else None
            for block in pipeline.run(
                reader.blocks(), spool, progress, layout, target is not None and is_lossy(target)
            ):
                watch(block, rate)
                yield block

        if target is None:
            for _ in blocks():
                pass
        else:
            true_peak = None if options.loudness is None else TRUE_PEAK
            write(target, blocks(), reader, pipeline.outputs, bit_rate, true_peak, folders)
