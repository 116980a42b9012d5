"""LibriSpeech in simulated rooms, on the paper's two arrays of seven microphones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.random import Generator

from taer_brain.corpora import noises
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.data.clips import Clip, index
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example
from taer_brain.data.pool import Pool
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.simulation import images
from taer_brain.simulation.draws import generator, random_start
from taer_brain.simulation.rooms import Bank, RoomSpec
from taer_brain.text.transcripts import texts_beside

EXPECTED = "  LibriSpeech/{train-clean-100,dev-clean,test-clean}/<speaker>/<chapter>/<speaker>-<chapter>-<n>.flac"
FULL_SIZES = {"train-clean-100": 28539, "dev-clean": 2703, "test-clean": 2620}
EARLY_SAMPLES = RATE // 10
MICROPHONES = 7


@dataclass
class Scenes:
    """The target is the talker at channel 0, through the first 100 ms of the response."""

    clips: Sequence[Clip]
    noise: Pool
    bank: Bank
    snr_db: tuple[float, float]
    count: int
    channels: int
    texts: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.count

    def seconds(self, index: int) -> float:
        return self.clips[index % len(self.clips)].samples / RATE

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        clip, testing = self.clips[index % len(self.clips)], self.bank.split == "test-clean"
        room = self.bank.room(index if testing else int(rng.integers(self.bank.count)))
        dry = clip.read(random_start(rng, clip.samples, samples), samples)[:, 0]
        noisy = images.add_noise(images.image(dry, room.responses[0]), room, self.noise, rng.uniform(*self.snr_db), rng)
        oracles = testing and self.channels > 1
        early = images.image(dry, room.responses[0, : room.arrival + EARLY_SAMPLES, : MICROPHONES if oracles else 1])
        name, text = f"{index:03d}_{clip.name}", self.texts.get(clip.name)
        return Example(name, noisy[:, : self.channels], early[:, 0], text, speech_image=early if oracles else None)


def prepare(
    *,
    data_folder: str,
    noise_folder: str | None,
    musan_folder: str | None,
    array: str,
    rt60_range: tuple[float, float],
    snr_db_range: tuple[float, float],
    test_snr_db_range: tuple[float, float],
    train_mixtures: int,
    valid_mixtures: int,
    test_mixtures: int,
    train_rooms: int,
    valid_rooms: int,
    channels: int,
    test_only: bool,
    cache_folder: Path,
) -> Corpus:
    if array not in ("circle", "line"):
        raise InputError(f"array must be circle or line, not {array!r}")
    if channels not in (1, MICROPHONES):
        raise InputError(
            f"the arrays have 7 microphones, and the model needs {channels}; use 7, or 1 for the reference"
        )
    layout, spec = Layout(data_folder, EXPECTED), RoomSpec(array, (float(rt60_range[0]), float(rt60_range[1])))
    notes = [f"The rooms are simulated. Array: {array}."]
    plans = {"test-clean": (noises.musan(musan_folder, cache_folder), test_snr_db_range, test_mixtures, test_mixtures)}
    if not test_only:
        train_noise, valid_noise = noises.training_noise(noise_folder, cache_folder)
        plans["train-clean-100"] = (train_noise, snr_db_range, train_mixtures, train_rooms)
        plans["dev-clean"] = (valid_noise, snr_db_range, valid_mixtures, valid_rooms)
    speech = {}
    for split in plans:  # every folder is checked before the first room is computed
        files = layout.audio(f"audio in {split}", layout.folders(split))
        speech[split] = index([files[n] for n in generator(0, split, 1, 0).permutation(len(files))], cache_folder)
        layout.require_channels(speech[split], 1)
        notes += size_note(f"split {split}", len(files), FULL_SIZES[split])
    sets = {
        split: Scenes(speech[split], pool, Bank(spec, split, rooms, cache_folder), snr_db, count, channels)
        for split, (pool, snr_db, count, rooms) in plans.items()
    }
    sets["test-clean"].texts = texts_beside(Path(clip.path) for clip in speech["test-clean"])
    return Corpus(sets.get("train-clean-100"), sets.get("dev-clean"), sets["test-clean"], notes)
