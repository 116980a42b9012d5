"""WSJ0 SI-84 with DNS noise, tested on Set-A (NOISEX-92 and CHiME-3) and Set-B (MUSAN)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from numpy.random import Generator

from taer_brain.audio.reading import find_audio
from taer_brain.corpora import demo, noises
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.corpora.settings import Demo, PublishedCorpus
from taer_brain.corpora.splits import fixed_choice, hold_out
from taer_brain.data.clips import Clip, index
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example, cut_seconds
from taer_brain.data.pool import Pool
from taer_brain.errors import InputError
from taer_brain.fields import Count, Location, Range, setting
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import generator, random_start
from taer_brain.text.reading import read_text

EXPECTED = """\
  [11-13.1/]wsj0/doc/indices/train/tr_s_wv1.ndx    the list that defines SI-84
  [11-1.1/]wsj0/si_tr_s/011/011c0202.wv1           by disc or merged, in either case, or converted to .wav"""
LEFT_OUT_SPEAKER = "401"
TEST_SPEAKERS = 6
VALID_SHARE = 0.15  # of the training speakers' utterances, as the paper's 957 of 6,385
TEST_SNRS_DB = (-5, 0, 5)


class Condition(NamedTuple):
    noise: Pool
    snrs_db: Sequence[int]
    groups: tuple[str, ...] = ()


@dataclass
class NoisyUtterances:
    """`each` mixtures per condition. All conditions take the same utterances, in turn."""

    clips: Sequence[Clip]
    conditions: Sequence[Condition]
    each: int

    def __len__(self) -> int:
        return self.each * len(self.conditions)

    def seconds(self, index: int, samples: int | None = None) -> float:
        return cut_seconds(self.clips[index % self.each % len(self.clips)].samples, samples)

    def get(self, index: int, rng: Generator, samples: int | None = None) -> Example:
        (noise, snrs_db, groups), number = self.conditions[index // self.each], index % self.each
        clip = self.clips[number % len(self.clips)]
        clean = clip.read()[:, 0]
        noisy = clean + unit(noise.segment(rng, len(clean))) * (rms(clean) / from_db(rng.choice(snrs_db)))
        start = random_start(rng, len(clean), samples)
        part = slice(start, start + (samples or len(clean)))
        name = "_".join([*groups[-1:], f"{number:03d}", clip.name]).replace(" ", "_")
        return Example(name, noisy[part, None], clean[part], groups=groups)


class WSJ0(PublishedCorpus):
    name = "wsj0"
    title = "WSJ0 SI-84"
    metrics = ("pesq", "estoi", "si_snr", "dnsmos")
    wer_reference = "recogniser"
    demo = Demo(
        demo.wsj0,
        {
            "data_folder": ".",
            "noise_folder": "dns",
            "noisex_folder": "noisex92",
            "chime3_folder": "CHiME3",
            "musan_folder": "musan",
        },
    )

    noise_folder: Location = setting(None, "the DNS Challenge's noise, for training")
    noisex_folder: Location = setting(None, "NOISEX-92, for Set-A")
    chime3_folder: Location = setting(None, "CHiME-3, for Set-A")
    musan_folder: Location = setting(None, "MUSAN, for Set-B")
    train_mixtures: Count = setting(150000, "per epoch")
    valid_mixtures: Count = setting(10000, "fixed mixtures to validate on")
    test_mixtures: Count = setting(400, "per noise and SNR")
    snr_db_range: Range = setting((-5, 0), "of training and validation, in steps of 1 dB")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        self.require_mono_model(channels)
        layout = Layout(self.data_folder, EXPECTED)
        names = _si84(layout, self.encoding)
        speakers = {name[:3] for name in names}
        if len(speakers) < 2:
            raise layout.error("the index lists fewer than two speakers")
        held = fixed_choice(speakers, min(TEST_SPEAKERS, len(speakers) // 2))
        notes = [f"Test speakers: {', '.join(sorted(held))}.", *size_note("SI-84 index", len(names), 7138)]
        sets: dict[str, dict[str, Pool]] = {}
        if self.noisex_folder or self.chime3_folder:
            sets["Set-A"] = noises.set_a(self.noisex_folder, self.chime3_folder, cache_folder)
        if self.musan_folder:
            sets["Set-B"] = {"MUSAN": noises.musan(self.musan_folder, cache_folder)}
        if not sets:
            raise InputError(
                "testing needs --noisex_folder and --chime3_folder (Set-A), --musan_folder (Set-B), or all three"
            )
        notes += [
            f"{name} is left out: its noise folder was not given." for name in ("Set-A", "Set-B") if name not in sets
        ]
        conditions = [
            Condition(pool, [snr], (name, f"{name} {snr} dB", f"{name} {kind} {snr} dB"))
            for name, pools in sets.items()
            for kind, pool in pools.items()
            for snr in TEST_SNRS_DB
        ]
        files = _audio(layout)

        def clips(wanted: Sequence[str]) -> list[Clip]:
            if missing := [name for name in wanted if name not in files]:
                raise layout.error(f"{len(missing)} utterance(s) of the index are missing, such as {missing[0]}.wv1")
            found = index(
                [files[wanted[n]] for n in generator(0, "utterances", 0, 0).permutation(len(wanted))], cache_folder
            )
            layout.require_channels(found, 1)
            return found

        test = NoisyUtterances(clips([name for name in names if name[:3] in held]), conditions, self.test_mixtures)
        if test_only:
            return Corpus(None, None, test, notes)
        split = hold_out([name for name in names if name[:3] not in held], str, VALID_SHARE, "an utterance")
        snrs_db = range(round(self.snr_db_range[0]), round(self.snr_db_range[1]) + 1)
        pools = noises.training_noise(self.noise_folder, cache_folder)
        counts = (self.train_mixtures, self.valid_mixtures)
        train, valid = (
            NoisyUtterances(clips(part), [Condition(pool, snrs_db)], count)
            for part, pool, count in zip(split, pools, counts, strict=True)
        )
        return Corpus(train, valid, test, notes)


prepare = WSJ0.from_keywords


def _si84(layout: Layout, encoding: str | None) -> list[str]:
    """The folder si_tr_s holds 101 speakers; only the index says which utterances are SI-84."""
    lists = [file for file in find_audio(layout.root, frozenset({".ndx"})) if file.name.lower() == "tr_s_wv1.ndx"]
    if not lists:
        raise layout.error("there is no tr_s_wv1.ndx, and si_tr_s alone is not SI-84")
    lines = [line for line in read_text(lists[0], encoding).lower().splitlines() if not line.lstrip().startswith(";")]
    names = {match[1] for line in lines if (match := re.search(r"/(\w{8})(\.wv1)?\s*$", line))}
    return sorted(name for name in names if name[:3] != LEFT_OUT_SPEAKER)


def _audio(layout: Layout) -> dict[str, Path]:
    files = layout.audio("audio under si_tr_s", layout.folders("si_tr_s"))
    # Where both exist the original wins, since a converted file may come from the second microphone.
    return {file.stem.lower(): file for file in sorted(files, key=lambda file: file.suffix.lower() == ".wv1")}
