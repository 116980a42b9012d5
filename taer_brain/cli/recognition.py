"""Arguments of the commands that run a recogniser."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from taer_brain.audio.reading import find_audio
from taer_brain.cli.options import add_encoding
from taer_brain.errors import InputError
from taer_brain.evaluation.asr import CHALLENGE_MODEL, Transcriber, load_transcriber

if TYPE_CHECKING:
    from taer_brain.evaluation.pairing import Match


def add_recogniser(parser: ArgumentParser) -> None:
    parser.add_argument("--asr-model", help=f"a transformers or SpeechBrain model ({CHALLENGE_MODEL})")
    parser.add_argument("--language", help="for Whisper, such as de (default: it guesses)")
    parser.add_argument("--device", help="for the recogniser, such as cuda (cpu)")


def recogniser_name(options: Namespace) -> str:
    return options.asr_model or CHALLENGE_MODEL


def recogniser(options: Namespace) -> Transcriber:
    name, device = recogniser_name(options), options.device or "cpu"
    return load_transcriber(name, trust=options.trust, device=device, language=options.language, token=options.token)


def add_channels(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--channels",
        choices=("each", "mix", "beamform"),
        help="recognise each on its own, or make one of them (default: a text for each talker's channel)",
    )
    parser.add_argument("--reference", type=int, default=0, metavar="N", help="beamform: the channel to follow (0)")


def add_transcripts(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--transcripts", type=Path, help=f"a table or folder of true texts{purpose}")
    parser.add_argument("--text-column", metavar="COLUMN", help="of the table: its name, or its number from 1")
    parser.add_argument("--id-column", metavar="COLUMN", help="the same, for the names of the files")
    add_encoding(parser)


def transcript_files(path: Path | None) -> list[Path | None]:
    return [*find_audio(path, frozenset({".txt"}))] if path and path.is_dir() else [path]


def true_texts(path: Path, options: Namespace, matches: Sequence["Match"]) -> list[str | None]:
    """Each file's transcript, if `path` has one."""
    from taer_brain.evaluation.pairing import match_texts
    from taer_brain.text.transcripts import read_transcripts

    if path.is_dir() and (options.text_column or options.id_column):
        raise InputError(f"--text-column and --id-column describe a table, and {path} is a folder; name the table")
    table = read_transcripts(
        path,
        text_column=options.text_column,
        id_column=options.id_column,
        encoding=options.encoding,
        names={name for pair in matches for name in (pair.id, pair.id.rpartition("/")[2])},
    )
    texts = match_texts(matches, table)
    if not any(texts):
        raise InputError(
            f"{path} has a text for none of the files: it has names such as {next(iter(table))!r}, "
            f"and they {matches[0].id!r}; check --transcripts, or choose its column of names with --id-column"
        )
    return texts
