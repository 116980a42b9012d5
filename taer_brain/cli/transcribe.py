"""Clean files, then recognise their words. Prints one line per file: its path, a tab and the text."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.audio.reading import SOUND_EXTENSIONS, VIDEO_EXTENSIONS, Reader, find_audio
from taer_brain.cli.options import add_model, runtime_model
from taer_brain.errors import InputError
from taer_brain.evaluation.asr import CHALLENGE_MODEL, load_transcriber
from taer_brain.runtime.signals import ASR_MAX_ATTENUATION, asr_options, enhance_for_asr


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="audio or video files, or folders")
    parser.add_argument(
        "--asr-model", default=CHALLENGE_MODEL, help="a transformers or SpeechBrain model (%(default)s)"
    )
    parser.add_argument("--language", help="for Whisper, such as de (default: it guesses)")
    parser.add_argument(
        "--max-attenuation",
        type=float,
        metavar="DB",
        help=f"lower the noise by at most so much ({ASR_MAX_ATTENUATION:g}); 0 turns enhancement off, inf the limit",
    )
    parser.add_argument("--channels", choices=("mix", "beamform"), help="how several channels become one")
    parser.add_argument("--reference", type=int, default=0, metavar="N", help="beamform: the channel to follow (0)")
    add_model(parser)


def run(options: Namespace) -> None:
    settings = {name: getattr(options, name) for name in ("channels", "max_attenuation", "reference")}
    asr_options(**settings)
    files: list[Path] = []
    for path in options.inputs:
        found = find_audio(path, SOUND_EXTENSIONS | VIDEO_EXTENSIONS) if path.is_dir() else [path]
        if not found or not path.exists():
            raise InputError(f"there is no audio at {path}; check the path")
        files += found
    model = runtime_model(options, options.channels)
    transcribe = load_transcriber(options.asr_model, trust=options.trust, language=options.language)
    failed = 0
    for file in files:
        try:
            with Reader(file) as reader:
                audio = enhance_for_asr(reader.read(), reader.header.rate, model, **settings)
        except InputError as error:
            print(f"error: {error}" if str(file) in str(error) else f"error: {file}: {error}", file=sys.stderr)
            failed += 1
        else:
            print(f"{file}\t{' '.join(transcribe(audio).split())}", flush=True)
    if failed:
        sys.exit(f"{failed} of {len(files)} file(s) failed")
