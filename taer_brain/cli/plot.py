"""Draw a file before and after, each Taylor term, the error per frequency at each order, or runs' training curves."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from taer_brain.audio.reading import Reader
from taer_brain.cli.options import (
    add_access,
    add_dereverb,
    add_focus,
    add_model,
    recording_model,
    require_extension,
    torch_model,
)
from taer_brain.errors import InputError, require
from taer_brain.evaluation.recordings import Recording, check_limits, load_recording, peak, shortened
from taer_brain.files import check_output, protect_inputs, write_json
from taer_brain.runtime.pipeline import CHANNEL_MODES, Options
from taer_brain.storage.sources import OFFLINE_MODEL, or_default


def add_arguments(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, dest="kind")
    spectrogram = kinds.add_parser("spectrogram", help="a file before and after `taer enhance`")
    terms = kinds.add_parser("terms", help="each term of the series, and their sum")
    orders = kinds.add_parser("orders", help="the error per frequency, and the remainder between orders")
    curves = kinds.add_parser("curves", help="the loss and the validation's metrics, over the steps of training")
    curves.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder, or its train_log.txt")
    for kind in (spectrogram, terms):
        kind.add_argument("noisy", type=Path, metavar="IN")
    add_model(spectrogram)
    add_dereverb(spectrogram)
    add_focus(spectrogram)
    spectrogram.add_argument("--max-attenuation", type=float, metavar="DB", help="lower the noise by at most so much")
    spectrogram.add_argument("--channels", choices=CHANNEL_MODES, default="linked", help="as in taer enhance")
    terms.add_argument("--model", help=f"a shipped name, model folder or Hub id ({OFFLINE_MODEL})")
    terms.add_argument("--channel", type=int, default=0, metavar="N", help="the one to draw, of several (0)")
    orders.add_argument("--noisy", required=True, type=Path, metavar="DIR")
    orders.add_argument("--clean", required=True, type=Path, metavar="DIR")
    orders.add_argument("--model", nargs="+", action="extend", help="one to cut at each order, or one per order")
    orders.add_argument("--prefix", default="", help="only files whose name starts so, such as Set-A")
    orders.add_argument("--json", type=Path, metavar="FILE", help="write the numbers here too")
    for kind, draw in {spectrogram: _spectrogram, terms: _terms, orders: _orders, curves: _curves}.items():
        kind.add_argument("-o", "--output", required=True, type=Path, metavar="FILE.png", help="PNG, JPG, SVG or PDF")
        kind.set_defaults(draw=draw)
    add_access(terms)
    add_access(orders)


def run(options: Namespace) -> None:
    require("taer plot", "matplotlib")
    require_extension(options.output, ".png", ".jpg", ".svg", ".pdf")
    options.draw(options)
    print(f"Wrote {options.output}")


def _read(path: Path, channels: int | None) -> Recording:
    audio = load_recording(path, channels)
    if not len(audio) or not np.isfinite(peak(audio)):
        raise InputError(f"{path} is empty or holds NaN or infinite samples; choose another file")
    return audio


@contextmanager
def _opened(options: Namespace) -> Iterator[Reader]:
    """The input, once all is checked that needs no model."""
    check_output(options.output, overwrite=True, sources=[options.noisy])
    protect_inputs([options.output], [options.model])
    with Reader(options.noisy) as reader:
        check_limits(reader)
        if not reader.header.samples:
            raise InputError(f"{reader.name} holds no samples; choose another file")
        yield reader


def _spectrogram(options: Namespace) -> None:
    from taer_brain.evaluation.figures import draw_cleaning, save_spectrograms

    settings = Options(options.channels, options.max_attenuation)
    with _opened(options) as reader:
        pictures = draw_cleaning(reader, recording_model(options), settings)
    save_spectrograms(options.output, pictures, [options.noisy])


def _terms(options: Namespace) -> None:
    with _opened(options) as reader:
        channels = reader.header.channels
        if not 0 <= options.channel < channels:
            raise InputError(f"{reader.name} has no channel {options.channel}; choose one from 0 to {channels - 1}")
        model = torch_model(or_default(options.model, None), options)
        noisy = _read(reader.path, channels if model.channels == 1 else model.channels)
    from taer_brain.evaluation.figures import save_spectrograms
    from taer_brain.evaluation.orders import draw_terms

    save_spectrograms(options.output, draw_terms(model, noisy, options.channel), [options.noisy])


def _curves(options: Namespace) -> None:
    from taer_brain.evaluation.figures import save_curves
    from taer_brain.evaluation.runs import LOG_FILE, read_curves, short_names

    logs = list(dict.fromkeys(path / LOG_FILE if path.is_dir() else path for path in options.runs))
    names = short_names([log.parent if log.name == LOG_FILE else log for log in logs])
    curves = dict(zip(names, map(read_curves, logs), strict=True))
    save_curves(options.output, curves, [*logs, *options.runs])


def _orders(options: Namespace) -> None:
    from taer_brain.evaluation.figures import save_errors
    from taer_brain.evaluation.orders import analyse_orders
    from taer_brain.evaluation.pairing import MOST_LENGTH_DIFFERENCE, match

    if options.json:
        require_extension(options.json, ".json")
    matches = [m for m in match(options.noisy, options.clean) if m.id.startswith(options.prefix)]
    recordings = [file for pair in matches for file in (pair.estimate, pair.reference)]
    recordings += [options.noisy, options.clean]
    for output in filter(None, (options.output, options.json)):
        check_output(output, overwrite=True, sources=recordings)
        protect_inputs([output], options.model or [])
    named = options.model or [or_default(None, None)]
    models = sorted((torch_model(source, options) for source in named), key=lambda model: model.order)
    cuts = [(m, m.order) for m in models] if len(models) > 1 else [(models[0], q) for q in range(models[0].order + 1)]
    if len({order for _, order in cuts}) < len(cuts) or not matches:
        raise InputError("give models of different orders, and a --prefix that some file's name starts with")

    def pairs() -> Iterator[tuple[Recording, Recording]]:
        for name, noisy_path, clean_path, *_ in matches:
            if noisy_path is None or clean_path is None:
                raise InputError(f"{name} is in only one of --noisy and --clean; add its partner, or remove it")
            noisy, clean = _read(noisy_path, models[0].channels), _read(clean_path, None)
            if abs(len(noisy) - len(clean)) > MOST_LENGTH_DIFFERENCE:
                raise InputError(f"{noisy_path} and {clean_path} differ in length; give aligned pairs")
            yield shortened(noisy, len(clean)), shortened(clean, len(noisy))

    found = analyse_orders(cuts, pairs())
    save_errors(options.output, found["frequency_hz"], found["error"], recordings)
    if options.json:
        write_json(options.json, found, overwrite=True, sources=recordings)
    for step, value in found["remainder"].items():
        print(f"mean squared remainder, orders {step}: {value:.3e}")
