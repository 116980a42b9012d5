"""Sort public speech and noise into the folders that the shipped models train on, one folder per kind.

python tools/gather_data.py OUT CHECKOUTS

CHECKOUTS holds the repositories that tools/rebuild.sh clones. OUT gets speech/{train,valid} and
noise/{train,valid,test}, mostly as links. LibriSpeech's test-clean stays out: it is for reporting.
"""

import csv
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile as sf

from taer_brain.audio.reading import load
from taer_brain.framing import RATE

VALID_SPEAKERS = ("1272", "1462", "2412", "2428", "5895", "8297")  # of dev-clean
HELD_SCENES = {
    "valid": "blanket_coffee-shop places_laundry-room transport_train urban_road rain_rain-on-window".split(),
    "test": "places_supermarket blanket_city things_dryer urban_crowd nature_wind".split(),
}
UNUSED_SCENES = r"binaural_.*|sounds_.*|.*-noise|animals_chickens|blanket_stream|places_airport"
LIBRISPEECH = (
    "Voice-Age/LibriSpeech/train-clean-5",
    "AUDIO_PYTORCH/LibriSpeech/dev-clean",
    "Resemblyzer/audio_data/librispeech_train-clean-100",
)
COMMON_VOICE = "rsample-100-cv-corpus-6.1-2020-12-11"
FULL_BAND = ("dataset-voice-kathleen/data", "dataset-voice-nathalie/verified")
OTHER_LANGUAGES = ("dataset-voice-kerstin/verified", "dataset-voice-flemishguy/wavs")
# Laughter is kept, like speech. These are too close to it, or to a held note, to be taught as noise.
NEITHER_SPEECH_NOR_NOISE = ("breathing", "coughing", "crying_baby", "004 - Baby cry")
# These are most easily taken for song or laughter, so a second folder lets training draw them more often.
PITCHED = {"cat", "cow", "crow", "dog", "frog", "hen", "insects_flying", "pig", "rooster", "sheep"}
PITCHED |= {"car_horn", "chainsaw", "church_bells", "clock_alarm", "door_wood_creaks", "siren"}
AUDIO = (".flac", ".mp3", ".ogg", ".wav")
TYPING_SECONDS = 30

Placed = Iterator[tuple[Path, str]]  # a file, and its path under OUT


def audio_in(folder: Path) -> list[Path]:
    files = sorted(file for file in folder.rglob("*") if file.suffix.lower() in AUDIO)
    if not files:
        sys.exit(f"error: {folder.resolve()} holds no audio; check the path, or clone the repository there")
    return files


def one_in(count: int, name: str) -> str:
    """The split of a speaker or a piece, the same on every machine."""
    return "train" if zlib.crc32(name.encode()) % count else "valid"


def speech(checkouts: Path) -> Placed:
    for folder in LIBRISPEECH:
        for file in [*audio_in(checkouts / folder), *(checkouts / folder).rglob("*.trans.txt")]:
            speaker = file.name.partition("-")[0]
            split = "valid" if speaker in VALID_SPEAKERS else "train"
            yield file, f"speech/{split}/read/{speaker}/{file.name}"
    for file in audio_in(checkouts / "speechocean762/WAVE"):
        speaker = file.parent.name
        yield file, f"speech/{one_in(20, speaker)}/learners/{speaker}/{file.name}"
    for file in audio_in(checkouts / "alphanumeric-audio-dataset/audio_data"):
        yield file, f"speech/{one_in(5, file.stem)}/devices/{file.stem}/{file.parent.name}{file.suffix}"
    for kind, folders in (("full_band", FULL_BAND), ("languages", OTHER_LANGUAGES)):
        for folder in folders:
            for file in audio_in(checkouts / folder):
                yield file, f"speech/train/{kind}/{Path(folder).parent}/{file.name}"


def common_voice(checkouts: Path) -> Placed:
    """A folder for each speaker."""
    for table in sorted((checkouts / COMMON_VOICE).glob("*/validated.tsv")):
        for row in csv.DictReader(
            table.read_text(encoding="utf-8").split("\n"), delimiter="\t", quoting=csv.QUOTE_NONE
        ):
            if (file := table.parent / "clips" / row["path"]).is_file():
                yield file, f"speech/train/common_voice/{row['client_id'][:12]}/{file.name}"


def fold_split(clip: Path) -> str:
    """ESC's first four folds train, and the fifth is halved by recording."""
    fold, recording = clip.stem.split("-")[:2]
    return "train" if fold != "5" else ("valid", "test")[int(recording) % 2]


def write_events(esc50: Path, folder: Path) -> None:
    """The clips of ESC-50 whose source recording is CC0 or CC BY, at 16 kHz and without their padding."""
    licences = (esc50 / "LICENSE").read_text(encoding="latin-1")
    free = set(re.findall(r"^- \[([\w-]+)\.ogg\].*\[(?:CC0|CC-BY)\]$", licences, re.MULTILINE))
    for row in csv.DictReader((esc50 / "meta/esc50.csv").read_text(encoding="utf-8").splitlines()):
        if (name := row["filename"].rpartition("-")[0]) in free:
            clip = load(esc50 / "audio" / row["filename"])[:, 0]
            write(clip[: np.flatnonzero(np.abs(clip) > 1e-4)[-1] + 1], RATE, folder / row["category"] / f"{name}.flac")


def events(checkouts: Path) -> Placed:
    for kind, folder in (("events", checkouts / "events"), ("full_band_events", checkouts / "ESC-10")):
        for file in audio_in(folder):
            label, split = file.parent.name, fold_split(file)
            if label == "laughing":
                yield file, f"speech/{'train' if split == 'train' else 'valid'}/laughter/{file.name}"
            elif label not in NEITHER_SPEECH_NOR_NOISE:
                yield file, f"noise/{split}/{kind}/{label}/{file.name}"
            if label in PITCHED and split == "train":
                yield file, f"noise/train/pitched/{label}/{file.name}"


def scenes(checkouts: Path) -> Placed:
    named = {f"{file.parent.name}_{file.stem}": file for file in audio_in(checkouts / "moodist/public/sounds")}
    named |= {f"blanket_{file.stem}": file for file in audio_in(checkouts / "blanket/data/resources/sounds")}
    named |= {f"ambient_{file.stem}": file for file in audio_in(checkouts / "ambientsounds")}
    for name, file in named.items():
        if not re.fullmatch(UNUSED_SCENES, name):
            split = next((split for split, names in HELD_SCENES.items() if name in names), "train")
            yield file, f"noise/{split}/scenes/{name}{file.suffix}"


def music(checkouts: Path) -> Placed:
    for file in audio_in(checkouts / "free-music/mp3"):
        tune = file.stem.partition(" (")[0]  # a remix stays with its original
        yield file, f"noise/{one_in(8, tune)}/music/{file.name}"


def link(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    target.symlink_to(file.resolve())


def write(audio: np.ndarray, rate: int, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    sf.write(target, 0.9 * audio / np.abs(audio).max(), rate)


def write_typing(keyboard: Path, output: Path) -> None:
    """Bursts of one keyboard's strokes."""
    rng = np.random.default_rng(zlib.crc32(keyboard.name.encode()))
    strokes = [sf.read(file, always_2d=True) for file in audio_in(keyboard)]
    rate = strokes[0][1]
    typing, start = np.zeros((TYPING_SECONDS + 2) * rate), 0
    while start < TYPING_SECONDS * rate:
        stroke = strokes[rng.integers(len(strokes))][0][:rate, 0]
        typing[start : start + len(stroke)] += stroke * rng.uniform(0.3, 1)
        wait = rng.uniform(0.3, 1) if rng.random() < 0.05 else rng.uniform(0.03, 0.16)
        start += round(wait * rate)
    write(typing, rate, output / f"noise/{one_in(8, keyboard.name)}/typing/{keyboard.name}.flac")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    output, checkouts = map(Path, sys.argv[1:])
    write_events(checkouts / "ESC-50", checkouts / "events")
    for source in (speech, common_voice, events, scenes, music):
        for file, place in source(checkouts):
            link(file, output / place)
    for keyboard in sorted((checkouts / "kbsim/src/assets/audio").iterdir()):
        write_typing(keyboard, output)


if __name__ == "__main__":
    main()
