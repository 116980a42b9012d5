"""Clean files, then recognise their words. Prints a line per file, or per channel: its path, a tab and the text."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from taer_brain.audio.reading import SOUND_EXTENSIONS, VIDEO_EXTENSIONS, find_audio
from taer_brain.cli.options import add_dereverb, add_focus, add_model, recording_model, require_extension
from taer_brain.cli.recognition import add_channels, add_recogniser, recogniser, recogniser_name
from taer_brain.errors import InputError
from taer_brain.evaluation.segments import Segment, as_srt, joined
from taer_brain.evaluation.transcription import Listener, front_end_options, in_order
from taer_brain.files import check_output, write_json, write_text
from taer_brain.runtime.signals import ASR_MAX_ATTENUATION
from taer_brain.text.writing import as_field

FORMAT_VERSION = 1


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="audio or video files, or folders")
    parser.add_argument("--json", type=Path, metavar="FILE", help="every file's phrases, with times and channels")
    parser.add_argument("--srt", type=Path, metavar="PATH", help="subtitles: FILE.srt for one input, or a folder")
    parser.add_argument("--overwrite", action="store_true", help="replace subtitles that are in that folder already")
    add_recogniser(parser)
    parser.add_argument(
        "--max-attenuation",
        type=float,
        metavar="DB",
        help=f"lower the noise by at most so much ({ASR_MAX_ATTENUATION:g}, but none with --focus); "
        "0 turns enhancement off, inf the limit",
    )
    add_dereverb(parser)
    add_focus(parser)
    add_channels(parser)
    add_model(parser)


def _find(inputs: Sequence[Path]) -> dict[Path, Path]:
    """Each file, and its name within the folder that it was found in."""
    files: dict[Path, Path] = {}
    for path in inputs:
        found = find_audio(path, SOUND_EXTENSIONS | VIDEO_EXTENSIONS) if path.is_dir() else [path]
        if not found or not path.exists():
            raise InputError(f"there is no audio at {path}; check the path")
        files |= {file: file.relative_to(path if path.is_dir() else path.parent) for file in found}
    return files


def _subtitle_files(files: Mapping[Path, Path], srt: Path | None, overwrite: bool) -> dict[Path, Path]:
    if srt is None:
        return {}
    if _names_a_file(srt):
        if len(files) > 1:
            raise InputError(f"{srt} is one file, and there are {len(files)} inputs; give --srt a folder")
        return dict.fromkeys(files, srt)
    if srt.is_file() or (srt.suffix.lower() in (".vtt", ".ass", ".txt", ".json") and not srt.is_dir()):
        raise InputError(f"{srt} cannot hold the subtitles; give --srt a folder, or a name that ends in .srt")
    inputs: dict[Path, Path] = {}
    for file, name in files.items():
        target = srt / name.with_suffix(".srt")
        if inputs.setdefault(target, file) != file:
            raise InputError(f"{inputs[target]} and {file} would both be written to {target}; transcribe them apart")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists and is kept; choose another folder, or pass --overwrite")
    return {file: target for target, file in inputs.items()}


def _names_a_file(srt: Path) -> bool:
    return srt.suffix.lower() == ".srt" and not srt.is_dir()


def _record(file: Path, segments: Sequence[Segment]) -> dict[str, Any]:
    timed = [
        {"start": round(s.start, 3), "end": round(s.end, 3), "text": s.text, "channel": s.channel} for s in segments
    ]
    return {"path": str(file), "text": joined(segments), "segments": timed}


def run(options: Namespace) -> None:
    settings = options.channels, options.max_attenuation, options.reference
    front_end_options(*settings)
    if options.overwrite and not (options.srt or options.json):
        raise InputError("--overwrite has nothing to replace; add --srt, or leave it out")
    files = _find(options.inputs)
    folders = [path for path in options.inputs if path.is_dir()]
    sources = [*files, *folders]
    subtitles = _subtitle_files(files, options.srt, options.overwrite)
    if options.json:
        require_extension(options.json, ".json")
        check_output(options.json, overwrite=True, sources=sources)
    for file, target in subtitles.items():
        check_output(target, overwrite=True, sources=[file])
    model = recording_model(options)
    listener = Listener(recogniser(options), model, *settings)
    records, failed = [], []
    for file in files:
        try:
            transcript = listener.transcribe(file, timed=bool(options.json or options.srt))
        except InputError as error:
            print(f"error: {error}" if str(file) in str(error) else f"error: {file}: {error}", file=sys.stderr)
            failed.append({"path": str(file), "error": str(error)})
            continue
        for channel, segments in transcript.items():
            label = "" if channel is None else f" [channel {channel}]"
            print(f"{as_field(str(file))}{label}\t{joined(segments)}", flush=True)
        segments = in_order(transcript)
        if options.json:
            records.append(_record(file, segments))
        if options.srt:
            overwrite = options.overwrite or _names_a_file(options.srt)
            write_text(subtitles[file], as_srt(segments), overwrite=overwrite, sources=[file, *folders])
    if options.json and records:
        heading = {"format_version": FORMAT_VERSION, "asr_model": recogniser_name(options)}
        write_json(options.json, heading | {"files": records, "failed": failed}, overwrite=True, sources=sources)
    if failed:
        sys.exit(f"{len(failed)} of {len(files)} file(s) failed")
