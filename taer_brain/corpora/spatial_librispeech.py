"""LibriSpeech in simulated rooms, on the paper's two arrays of seven microphones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from numpy.random import Generator

from taer_brain.corpora import demo, noises
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.corpora.settings import Demo, PublishedCorpus
from taer_brain.data.clips import Clip, index
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example, cut_seconds
from taer_brain.data.pool import Pool
from taer_brain.errors import InputError
from taer_brain.fields import Count, Location, Range, setting
from taer_brain.framing import RATE
from taer_brain.simulation.draws import generator, random_start
from taer_brain.simulation.rooms.shoeboxes import RoomSpec
from taer_brain.text.transcripts import texts_beside

EXPECTED = "  LibriSpeech/{train-clean-100,dev-clean,test-clean}/<speaker>/<chapter>/<speaker>-<chapter>-<n>.flac"
FULL_SIZES = {"train-clean-100": 28539, "dev-clean": 2703, "test-clean": 2620}
EARLY_SAMPLES = RATE // 10
MICROPHONES = 7


@dataclass
class Utterances:
    """The target is the talker at channel 0, through the first 100 ms of the response."""

    clips: Sequence[Clip]
    noise: Pool
    spec: RoomSpec
    split: str
    rooms: int
    snr_db: tuple[float, float]
    count: int
    channels: int
    texts: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.count

    def seconds(self, index: int, samples: int | None = None) -> float:
        return cut_seconds(self.clips[index % len(self.clips)].samples, samples)

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        clip, testing = self.clips[index % len(self.clips)], self.split == "test-clean"
        number = index if testing else int(rng.integers(self.rooms))
        room = self.spec.draw(generator(0, f"{self.split} rooms", 0, number))
        dry = clip.read(random_start(rng, clip.samples, samples), samples)[:, 0]
        noisy = room.add_noise(room.image(dry), self.noise, rng.uniform(*self.snr_db), rng)
        early = room.image(dry, taps=room.arrival + EARLY_SAMPLES)
        oracles = testing and self.channels > 1
        name, text = f"{index:03d}_{clip.name}", self.texts.get(clip.name)
        return Example(name, noisy[:, : self.channels], early[:, 0], text, speech_image=early if oracles else None)


class SpatialLibriSpeech(PublishedCorpus):
    name = "spatial_librispeech"
    title = "Spatial LibriSpeech"
    channels = MICROPHONES
    metrics = ("pesq", "estoi", "si_snr", "dnsmos")
    demo = Demo(demo.spatial_librispeech, {"data_folder": ".", "noise_folder": "dns", "musan_folder": "musan"})

    noise_folder: Location = setting(None, "the DNS Challenge's noise, for training")
    musan_folder: Location = setting(None, "MUSAN, for testing")
    array: Literal["circle", "line"] = setting("circle", "of seven microphones: circle or line")
    train_mixtures: Count = setting(FULL_SIZES["train-clean-100"], "per epoch; by default, each utterance once")
    valid_mixtures: Count = setting(FULL_SIZES["dev-clean"], "fixed mixtures to validate on")
    test_mixtures: Count = setting(200, "each in a room of its own")
    train_rooms: Count = setting(2000, "rooms that training draws from")
    valid_rooms: Count = setting(200, "rooms that validation draws from")
    rt60_range: Range = setting((0.1, 1.0), "reverberation time, in seconds")
    snr_db_range: Range = setting((-5, 10), "of training and validation")
    test_snr_db_range: Range = setting((-5, 5), "of the test")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        if channels not in (1, MICROPHONES):
            raise InputError(
                f"the arrays have 7 microphones, and the model needs {channels}; use 7, or 1 for the reference"
            )
        layout, spec = Layout(self.data_folder, EXPECTED), RoomSpec(self.array, self.rt60_range)
        notes = [f"The rooms are simulated. Array: {self.array}."]
        test_noise = noises.musan(self.musan_folder, cache_folder)
        plans = {"test-clean": (test_noise, self.test_snr_db_range, self.test_mixtures, self.test_mixtures)}
        if not test_only:
            train_noise, valid_noise = noises.training_noise(self.noise_folder, cache_folder)
            plans["train-clean-100"] = (train_noise, self.snr_db_range, self.train_mixtures, self.train_rooms)
            plans["dev-clean"] = (valid_noise, self.snr_db_range, self.valid_mixtures, self.valid_rooms)
        speech = {}
        for split in plans:
            files = layout.audio(f"audio in {split}", layout.folders(split))
            speech[split] = index([files[n] for n in generator(0, split, 1, 0).permutation(len(files))], cache_folder)
            layout.require_channels(speech[split], 1)
            notes += size_note(f"split {split}", len(files), FULL_SIZES[split])
        sets = {
            split: Utterances(speech[split], pool, spec, split, rooms, snr_db, count, channels)
            for split, (pool, snr_db, count, rooms) in plans.items()
        }
        sets["test-clean"].texts = texts_beside([Path(clip.path) for clip in speech["test-clean"]], self.encoding)
        return Corpus(sets.get("train-clean-100"), sets.get("dev-clean"), sets["test-clean"], notes)


prepare = SpatialLibriSpeech.from_keywords
