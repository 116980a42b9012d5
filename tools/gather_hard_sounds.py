"""Add song, high voices, solo instruments, barks and measured rooms to the folders that tools/gather_data.py wrote.

python tools/gather_hard_sounds.py DATA CHECKOUTS

CHECKOUTS holds the repositories that tools/rebuild.sh clones. DATA gets speech/train/{sung,singer,shrill,cries},
speech/valid/songs, noise/{train,valid}/{instruments,orchestra,barks}, noise/valid/solos and rooms/{train,valid,test}.
The orchestra is the Philharmonia's recorded notes and phrases (CC BY-SA 3.0).
The instruments are those of the FluidR3 sound font (MIT), playing random tunes. They need Debian's fluidsynth and
fluid-soundfont-gm, and the `tools` extra. No singer, instrument or building is in two splits.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mido
import numpy as np
import soundfile as sf
from gather_data import fold_split, link, write
from numpy.random import Generator
from sing import sing

from taer_brain.audio.reading import load
from taer_brain.framing import RATE
from taer_brain.simulation.augment import change_speed, faded, unit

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
SUNG_SENTENCES, SENTENCE_SECONDS = 600, 4
SINGER_PHRASES, NOTES_IN_A_PHRASE = 150, 4
SHRILL_SPEEDS = (1.25, 1.5, 1.8)
SONGS = ("singing-female", "soprano-E4", "vignesh")
SOLOS = ("cello-phrase", "flute-A4", "oboe-A4", "organ-C3", "piano", "sax-phrase", "trumpet-A4", "violin-B3")
HELD_PLAYERS = ("cor anglais", "mandolin")
PIECES_PER_PLAYER, SOUNDS_IN_A_PIECE = 12, 16
PHRASE_WEIGHT = 6  # against a single note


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
    write(audio.mean(1), rate, target)


def write_player(samples: Path, folder: Path) -> None:
    """One instrument's recorded notes and phrases, one after another."""
    rng, files = np.random.default_rng(0), [file for file in sorted(samples.glob("*.mp3")) if file.stat().st_size]
    files = files or sorted(samples.rglob("*.mp3"))
    weights = np.array([PHRASE_WEIGHT if "phrase" in file.name else 1 for file in files])
    for number in range(PIECES_PER_PLAYER):
        chosen = rng.choice(len(files), SOUNDS_IN_A_PIECE, p=weights / weights.sum())
        sounds = [_sounding(load(files[index], RATE)[:, 0]) for index in chosen]
        write(np.concatenate(sounds), RATE, folder / f"{number:02d}.flac")


def _sounding(note: np.ndarray) -> np.ndarray:
    """Without the silence around it, and at unit RMS."""
    loud = np.flatnonzero(np.abs(note) > 0.03 * np.abs(note).max())
    return unit(faded(note[loud[0] : loud[-1] + 1], RATE // 500, RATE // 50))


def write_sung_sentences(read: Path, folder: Path) -> None:
    rng, speakers = np.random.default_rng(0), sorted(read.iterdir())
    for number in range(SUNG_SENTENCES):
        files = sorted(speakers[number % len(speakers)].glob("*.flac"))
        speech = load(files[rng.integers(len(files))], RATE)[: SENTENCE_SECONDS * RATE, 0]
        write(sing(speech, RATE, rng), RATE, folder / f"{number:03d}.flac")


def write_singer(samples: Path, folder: Path) -> None:
    """Held notes and glides of one man, each followed by a pause."""
    rng = np.random.default_rng(0)
    files = [*sorted(samples.glob("vowel_sustain/*/*.wav")) * 5, *sorted(samples.glob("vowel_transition/*/*.wav"))]
    for number in range(SINGER_PHRASES):
        notes = [load(files[index], RATE)[:, 0] for index in rng.integers(len(files), size=NOTES_IN_A_PHRASE)]
        paused = [np.pad(faded(unit(note), RATE // 25, RATE // 10), (0, RATE // 4)) for note in notes]
        write(np.concatenate(paused), RATE, folder / f"{number:03d}.flac")


def write_shrill_laughs(laughs: Path, folder: Path) -> None:
    """Played faster, an adult's laugh is a child's, which a model would otherwise take for a bird or a bark."""
    for file in sorted(laughs.iterdir()):
        laugh = load(file, RATE)[:, 0]
        for speed in SHRILL_SPEEDS:
            write(change_speed(laugh, speed), RATE, folder / f"{file.stem}-{speed}.flac")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    data, checkouts = map(Path, sys.argv[1:])
    library, sounds = checkouts / "IR-Library/Rooms", checkouts / "sms-tools/sounds"
    singer, cries = checkouts / "legato_vocal_tutorial/Samples", checkouts / "ESC-10/004 - Baby cry"
    orchestra, program_path = checkouts / "philharmonia-samples/audio", Path(shutil.which("fluidsynth") or "fluidsynth")
    for needed in (
        data / "noise/train/events/dog",
        library,
        sounds,
        singer,
        cries,
        orchestra,
        SOUND_FONT,
        program_path,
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
    for folder, names in (("speech/valid/songs", SONGS), ("noise/valid/solos", SOLOS)):
        for name in names:
            link(sounds / f"{name}.wav", data / folder / f"{name}.wav")
    write_sung_sentences(data / "speech/train/read", data / "speech/train/sung")
    write_singer(singer, data / "speech/train/singer")
    write_shrill_laughs(data / "speech/train/laughter", data / "speech/train/shrill")
    for file in cries.iterdir():
        if fold_split(file) == "train":
            link(file, data / "speech/train/cries" / file.name)
    for player in sorted(orchestra.iterdir()):
        split = "valid" if player.name in HELD_PLAYERS else "train"
        write_player(player, data / f"noise/{split}/orchestra/{player.name}")
    for program in PROGRAMS:
        # General MIDI has families of eight, so every family is in both splits.
        split = "valid" if program % 7 == 3 else "train"
        write_instrument(program, data / f"noise/{split}/instruments/{program:03d}.flac")


if __name__ == "__main__":
    main()
