"""Does the front end help your recogniser on your audio? Gives the WER without it and with each sensible setting."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from shlex import join

from tqdm import tqdm

from taer_brain.audio.reading import SOUND_EXTENSIONS, VIDEO_EXTENSIONS, Reader
from taer_brain.cli.options import add_focus, add_model, require_extension, runtime_model
from taer_brain.cli.recognition import (
    add_channels,
    add_recogniser,
    add_transcripts,
    recogniser,
    recogniser_name,
    transcript_files,
    true_texts,
)
from taer_brain.errors import InputError
from taer_brain.evaluation.pairing import match
from taer_brain.evaluation.results import markdown
from taer_brain.evaluation.segments import joined
from taer_brain.evaluation.transcription import Listener, front_end_options, in_order
from taer_brain.evaluation.trial import FOCUS_LIMITS_DB, LIMITS_DB, Trial
from taer_brain.files import check_output, write_json
from taer_brain.storage.sources import DEFAULT_MODEL, DRY_MODEL, FOCUS_MODEL, or_default
from taer_brain.text.words import WordErrors
from taer_brain.text.writing import as_field

FORMAT_VERSION = 1
WITHOUT = "none"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("audio", type=Path, metavar="FOLDER", help="your recordings, as the recogniser gets them today")
    add_transcripts(parser, " (default: the .txt files in FOLDER)")
    add_recogniser(parser)
    parser.add_argument(
        "--max-attenuation",
        type=float,
        nargs="+",
        metavar="DB",
        help=f"the limits to try ({' '.join(f'{limit:g}' for limit in LIMITS_DB)})",
    )
    add_channels(parser)
    add_focus(parser)
    add_model(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="the table, and each file's texts and errors")


def _listeners(options: Namespace) -> dict[str, Listener]:
    """No front end, and then each setting under the flags that give it in `taer transcribe`."""
    model = runtime_model(or_default(options.model, options.channels, focus=options.focus), options)
    without = Listener(recogniser(options), model, options.channels, 0, options.reference)
    given = {name: getattr(options, name) for name in ("model", "revision", "order", "channels")}
    given |= {"reference": options.reference or None, "latency": options.latency and round(1000 * options.latency)}
    given |= {"model": FOCUS_MODEL} if options.focus else {}
    limits = options.max_attenuation or (FOCUS_LIMITS_DB if model.nearest else LIMITS_DB)

    def flags(**changes: str) -> str:
        named = {name.replace("_", "-"): value for name, value in (given | changes).items() if value is not None}
        return join(word for name, value in named.items() for word in (f"--{name}", str(value)))

    listeners = {WITHOUT: without}
    for limit in limits:
        listeners[flags(max_attenuation=f"{limit:g}")] = replace(without, max_attenuation=limit)
    if given["model"] is None and options.channels != "beamform":
        limit = limits[0]
        for other in (DEFAULT_MODEL, DRY_MODEL):
            name = flags(model=other, max_attenuation=f"{limit:g}")
            listeners[name] = replace(without, model=runtime_model(other, options), max_attenuation=limit)
        listeners[f"{flags()} --focus".strip()] = replace(
            without, model=runtime_model(FOCUS_MODEL, options), max_attenuation=None
        )
    return listeners


def _count(file: Path, text: str, listeners: Mapping[str, Listener]) -> dict[str, WordErrors]:
    """All settings get the same channels, so that only the cleaning differs between them."""
    with Reader(file) as reader:
        talkers = listeners[WITHOUT].talkers(reader)
        return {
            name: listener.transcriber.errors(text, joined(in_order(listener.hear(reader, talkers))))
            for name, listener in listeners.items()
        }


def _require_two(files: Iterable[object]) -> None:
    if len(list(files)) < 2:
        raise InputError("an interval needs two or more recordings with transcripts, and 50 or more tell much better")


def run(options: Namespace) -> None:
    for limit in options.max_attenuation or LIMITS_DB:
        front_end_options(options.channels, limit, options.reference)
    matches = match(options.audio, None, SOUND_EXTENSIONS | VIDEO_EXTENSIONS)
    _require_two(matches)
    transcripts = options.transcripts or options.audio
    tables = transcript_files(transcripts)
    if not tables:
        raise InputError(f"{transcripts} holds no .txt files; name a table or folder of true texts with --transcripts")
    texts = zip(matches, true_texts(transcripts, options, matches), strict=True)
    spoken = {pair.estimate: text for pair, text in texts if pair.estimate and text}
    left_out = {str(pair.estimate): "it has no transcript" for pair in matches if pair.estimate not in spoken}
    _require_two(spoken)
    sources = [options.audio, transcripts, *spoken, *tables]
    if options.json:
        require_extension(options.json, ".json")
        check_output(options.json, overwrite=True, sources=sources)

    listeners = _listeners(options)
    counted, failed = {}, 0
    for file, text in tqdm(spoken.items(), "Recognising", unit="file", leave=False, disable=None):
        if not listeners[WITHOUT].transcriber.errors(text, "").words:
            left_out[str(file)] = "its transcript has no words"
            continue
        try:
            counted[str(file)] = _count(file, text, listeners)
        except InputError as error:
            left_out[str(file)] = str(error)
            failed += 1
    for name, reason in left_out.items():
        print(f"left out {as_field(name)}: {reason}", file=sys.stderr)
    _require_two(counted)

    errors = {name: [own[name].word_errors for own in counted.values()] for name in listeners}
    words = [own[WITHOUT].words for own in counted.values()]
    trial = Trial(words, errors.pop(WITHOUT), errors)
    print(f"{recogniser_name(options)} on {len(words)} files and {sum(words)} words; {len(left_out)} left out\n")
    print(f"{markdown(trial.rows())}\n\n{trial.verdict()}")
    if options.json:
        files = {file: {name: own._asdict() for name, own in heard.items()} for file, heard in counted.items()}
        heading = {"format_version": FORMAT_VERSION, "asr_model": recogniser_name(options)}
        report = heading | trial.summary() | {"left_out": left_out, "files": files}
        write_json(options.json, report, overwrite=True, sources=sources)
    if failed:
        sys.exit(f"{failed} of {len(spoken)} file(s) could not be read")
