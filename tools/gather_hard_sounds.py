"""Add solo instruments, barks and measured rooms to the folders that tools/gather_data.py wrote.

python tools/gather_hard_sounds.py DATA CHECKOUTS

DATA gets noise/{train,valid}/{instruments,barks} and rooms/{train,valid,test}. CHECKOUTS holds itsmusician/IR-Library.
The instruments are those of the FluidR3 sound font (MIT), playing random tunes. They need Debian's fluidsynth and
fluid-soundfont-gm, and the `tools` extra. No instrument and no building is in two splits.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mido
import numpy as np
import soundfile as sf
from numpy.random import Generator

SOUND_FONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
VOICES = {52, 53, 54, 85, 91}  # General MIDI's choirs and voices: song is to be kept
PROGRAMS = [program for program in range(120) if program not in VOICES]  # the last eight are sound effects
BASSES = {*range(32, 40), 43, 58, 67, 70}
SECONDS = 30
TICKS_PER_SECOND = 960  # at MIDI's default tempo and resolution
SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 3, 5, 7, 10))
HELD_BUILDINGS = {
    "valid": ("Ranch House", "Tall Coffee Shop", "Craft Coffee Shop", "Orange County Convention Center"),
    "test": ("Arroyo House", "Colonial House", "Gold Coffee Shop", "13th Century Venetian Home"),
}
NO_ROOMS = ("Tail Only", "Arena", "Giant Center")  # no direct sound, or a public address system's echoes


def phrase(program: int, rng: Generator) -> list[mido.Message]:
    """Some notes in one scale, register and tempo, at times as chords or with vibrato."""
    scale, root = SCALES[rng.integers(len(SCALES))], rng.integers(50, 78) - 20 * (program in BASSES)
    beat, chord = np.exp(rng.uniform(np.log(0.12), np.log(1))), (0, 2, 4) if rng.random() < 0.2 else (0,)
    messages = [mido.Message("control_change", control=1, value=int(rng.choice([0, 0, 40, 90])))]
    for step in np.cumsum(rng.integers(-2, 3, 2 + round(3 / beat))).clip(-5, 7):
        degrees = [divmod(step + above, len(scale)) for above in chord]
        notes = [int(root + 12 * octave + scale[degree]) for octave, degree in degrees]
        ticks = round(beat * rng.choice([1, 1, 2]) * TICKS_PER_SECOND)
        held = round(ticks * rng.uniform(0.7, 1))
        messages += [mido.Message("note_on", note=note, velocity=int(rng.integers(60, 120))) for note in notes]
        messages += [mido.Message("note_off", note=note, time=held * (note == notes[0])) for note in notes]
        messages.append(mido.Message("pitchwheel", pitch=int(rng.normal(0, 300)), time=ticks - held))
    return messages


def write_instrument(program: int, target: Path) -> None:
    rng, track = np.random.default_rng(program), mido.MidiTrack([mido.Message("program_change", program=program)])
    while sum(message.time for message in track) < SECONDS * TICKS_PER_SECOND:
        track += phrase(program, rng)
    with TemporaryDirectory() as scratch:
        tune, played = Path(scratch, "tune.mid"), Path(scratch, "played.wav")
        mido.MidiFile(tracks=[track]).save(tune)
        options = "-niq --reverb 0 --chorus 0 -r 48000 -O float -o synth.dynamic-sample-loading=1".split()
        subprocess.run(["fluidsynth", *options, "-F", played, SOUND_FONT, tune], check=True)
        audio, rate = sf.read(played, SECONDS * 48000)
    mono = audio.mean(1)
    target.parent.mkdir(parents=True, exist_ok=True)
    sf.write(target, 0.9 * mono / np.abs(mono).max(), rate)


def link(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    target.symlink_to(file.resolve())


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    data, library = Path(sys.argv[1]), Path(sys.argv[2], "IR-Library/Rooms")
    for needed in (
        data / "noise/train/events/dog",
        library,
        SOUND_FONT,
        Path(shutil.which("fluidsynth") or "fluidsynth"),
    ):
        if not needed.exists():
            sys.exit(f"error: {needed} is missing\n\n{__doc__}")
    for split in ("train", "valid"):
        for file in (data / f"noise/{split}/events/dog").iterdir():
            link(file, data / f"noise/{split}/barks/{file.name}")
    for file in library.rglob("*.wav"):
        if not any(words in file.name for words in NO_ROOMS):
            split = next((split for split, names in HELD_BUILDINGS.items() if file.parent.name in names), "train")
            link(file, data / "rooms" / split / file.parent.name / file.name)
    for program in PROGRAMS:
        # General MIDI has families of eight, so every family is in both splits.
        split = "valid" if program % 7 == 3 else "train"
        write_instrument(program, data / f"noise/{split}/instruments/{program:03d}.flac")


if __name__ == "__main__":
    main()
