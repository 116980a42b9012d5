"""The 2020 DNS Challenge: mixtures made on the fly by its synthesizer's rules, and its synthetic test set."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.random import Generator
from pydantic import Field

from taer_brain.corpora import demo
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.corpora.settings import Demo, PublishedCorpus
from taer_brain.corpora.splits import hold_out_noises, hold_out_speakers
from taer_brain.data.clips import index
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example, Recorded, cut_seconds
from taer_brain.data.pool import TRIES, Pool
from taer_brain.errors import InputError
from taer_brain.fields import Count, Positive, Range, Share, must_be, setting
from taer_brain.framing import RATE
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import random_start

EXPECTED = """\
  datasets/clean/, datasets/noise/                   the sources; not needed to test
  datasets/test_set/synthetic/no_reverb/clean/       clean_fileid_<N>.wav
  datasets/test_set/synthetic/no_reverb/noisy/       ..._fileid_<N>.wav
  from the branch interspeech2020/master, after `git lfs pull`"""
Condition = Literal["no_reverb", "with_reverb"]
PEAK = 0.99
GAP_SAMPLES = RATE // 5
LEAST_ACTIVITY = 0.6
LEVELS_DB = (-35, -15)


def activity(speech: np.ndarray) -> float:
    """The share of 50 ms frames that come within 6 dB of the clip's level, or follow such a frame by up to 0.5 s."""
    frames = unit(speech)[: len(speech) // 800 * 800].reshape(-1, 800)
    loud = np.square(frames).mean(1) > 0.25
    return float((np.convolve(loud, np.ones(11))[: len(loud)] > 0).mean())


@dataclass
class ChallengeMixtures:
    speech: Pool
    noise: Pool
    count: int
    clip_seconds: float
    snr_db: tuple[float, float]  # whole numbers, the upper bound excluded

    def __len__(self) -> int:
        return self.count

    def seconds(self, index: int, samples: int | None = None) -> float:
        return cut_seconds(round(self.clip_seconds * RATE), samples)

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        length = round(self.clip_seconds * RATE)
        if samples is not None:
            length = min(length, max(samples, RATE))  # activity cannot be judged on less
        clips = (self.speech.segment(rng, length, GAP_SAMPLES) for _ in range(TRIES))
        speech = next((clip for clip in clips if activity(clip) > LEAST_ACTIVITY), None)
        if speech is None:
            raise InputError(f"{TRIES} speech clips in a row were mostly pauses; trim the recordings' silences")
        low, high = map(round, self.snr_db)
        snr_db = int(rng.integers(low, max(high, low + 1)))
        clean = unit(speech)
        noisy = clean + unit(self.noise.segment(rng, length, GAP_SAMPLES)) / from_db(snr_db)
        gain = min(from_db(int(rng.integers(*LEVELS_DB))) / rms(noisy), PEAK / float(np.abs(noisy).max()))
        start = random_start(rng, length, samples)
        part = slice(start, start + (samples or length))
        return Example(f"fileid_{index}", gain * noisy[part, None], gain * clean[part])


class DNS(PublishedCorpus):
    name = "dns"
    title = "DNS Challenge 2020"
    metrics = ("wb_pesq", "pesq", "stoi", "si_snr")
    wer_reference = "recogniser"
    demo = Demo(demo.dns, {"data_folder": "."})

    train_mixtures: Count = setting(360000, "clips per epoch, of which training takes segment_seconds each")
    valid_mixtures: Count = setting(600, "fixed clips to validate on")
    valid_share: Share = setting(0.02, "of the readers and noises are held out for validation")
    clip_seconds: Annotated[Positive, Field(ge=1), must_be("a number, one or more")] = setting(30, "of each clip")
    snr_db_range: Range = setting(
        (-5, 15), "whole numbers, the upper bound excluded, as in the challenge's synthesizer"
    )
    test_condition: Condition = setting("no_reverb", "the test set: no_reverb or with_reverb")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        self.require_mono_model(channels)
        layout = Layout(self.data_folder, EXPECTED)
        test = _test_set(layout, self.test_condition, cache_folder)
        notes = [f"Test condition: {self.test_condition}.", *size_note("test set", len(test), 150)]
        if test_only:
            return Corpus(None, None, test, notes)
        # The synthesizer's own output has `clean` and `noise` too, but with `noisy` beside them.
        homes = [folder.parent for folder in layout.folders("noise") if (folder.parent / "clean").is_dir()]
        homes = [home for home in homes if not (home / "noisy").exists()]
        if not homes:
            raise layout.error("there are no source folders clean/ and noise/ side by side")
        speech = hold_out_speakers(layout.audio("speech", [homes[0] / "clean"]), homes[0] / "clean", self.valid_share)
        noise = hold_out_noises(layout.audio("noise", [homes[0] / "noise"]), self.valid_share)
        train, valid = (
            ChallengeMixtures(
                Pool(index(voices, cache_folder), "speech", PEAK),
                Pool(index(noises, cache_folder), "noise", PEAK),
                count,
                self.clip_seconds,
                self.snr_db_range,
            )
            for voices, noises, count in zip(speech, noise, (self.train_mixtures, self.valid_mixtures), strict=True)
        )
        return Corpus(train, valid, test, notes + size_note("speech folder", sum(map(len, speech)), 65348))


prepare = DNS.from_keywords


def _test_set(layout: Layout, condition: str, cache: Path) -> Recorded:
    homes = layout.folders(condition)
    if not homes and (layout.root / "noisy").is_dir() and not layout.folders("|".join(get_args(Condition))):
        homes = [layout.root]
    if len(homes) != 1:
        raise layout.error(f"there must be one test set called {condition}, and there are {len(homes)}")

    def file_id(file: Path) -> str:
        match = re.search(r"fileid_\d+$", file.stem)
        if not match:
            raise layout.error(f"the name of {file} does not end in fileid_<N>")
        return match[0]

    noisy, clean = (layout.audio(f"{kind} test audio", [homes[0] / kind]) for kind in ("noisy", "clean"))
    pairs = layout.pairs(noisy, clean, file_id, cache)
    layout.require_channels((pair.inputs[0] for pair in pairs), 1)
    return Recorded(pairs)
