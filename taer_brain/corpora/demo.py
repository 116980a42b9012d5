"""Small corpora in each real layout, from the package's synthetic speech and generated noise."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import soundfile as sf

from taer_brain.audio.reading import load_mono, resample
from taer_brain.corpora.simulator import simulate
from taer_brain.framing import RATE
from taer_brain.simulation import augment
from taer_brain.simulation.draws import generator
from taer_brain.text.transcripts import read_transcripts

SPEECH = Path(__file__).parent / "demo_speech"
PAIRS_NOISE_GAIN = 3  # to an SNR near 0 dB, where there is much to gain
VOICES = ("ljspeech", "john", "cori")


def utterances(voice: str, most: int = 12) -> Iterator[tuple[int, np.ndarray, str]]:
    """(number, audio, text)."""
    texts = read_transcripts(SPEECH / "sentences.tsv")
    for number, file in enumerate(sorted(SPEECH.glob(f"{voice}_*.ogg"))[:most]):
        yield number, load_mono(file), texts[file.stem]


def noise(name: str, samples: int = 6 * RATE) -> np.ndarray:
    """Coloured noise of wandering level, at an RMS of 0.03. Each name gives its own."""
    rng = generator(0, name, 0, 0)
    return 0.03 * augment.unit(augment.fluctuate(augment.coloured_noise(samples, rng), rng))


def _write(path: Path, content: np.ndarray | str, rate: int = RATE, **options: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content + "\n", encoding="utf-8")
    else:
        sf.write(path, resample(content, RATE, rate), rate, **options)


def _write_noises(folder: Path, prefix: str, count: int) -> None:
    for name in (f"{prefix}-{number:04d}" for number in range(count)):
        _write(folder / f"{name}.wav", noise(name))


def _write_shared_noises(folder: Path) -> None:
    _write_noises(folder / "dns/noise", "dns", 8)
    _write_noises(folder / "musan/noise/free-sound", "noise-free-sound", 3)


def sources(folder: Path) -> None:
    """`speech/<voice>/` with transcripts, and `noise/`."""
    for voice in VOICES:
        for number, audio, text in utterances(voice):
            _write(folder / f"speech/{voice}/{voice}-{number:02d}.wav", audio)
            _write(folder / f"speech/{voice}/{voice}-{number:02d}.txt", text)
    _write_noises(folder / "noise", "noise", 12)


def l3das22(folder: Path) -> None:
    with TemporaryDirectory() as scratch:
        sources(Path(scratch))
        simulate(Path(scratch, "speech"), Path(scratch, "noise"), folder, (24, 4, 12), (0.5, 0.8), (0, 8))


def voicebank(folder: Path) -> None:
    speakers = (("p228", "trainset_28spk", 12), ("p226", "trainset_28spk", 3), ("p232", "testset", 4))
    for voice, (speaker, split, count) in zip(VOICES, speakers, strict=True):
        for number, audio, text in utterances(voice, count):
            name = f"{speaker}_{number + 1:03d}"
            _write(folder / f"clean_{split}_wav/{name}.wav", audio, 48000)
            _write(folder / f"noisy_{split}_wav/{name}.wav", audio + PAIRS_NOISE_GAIN * noise(name, len(audio)), 48000)
            _write(folder / f"{split}_txt/{name}.txt", text)


def dns(folder: Path) -> None:
    for reader, voice in enumerate(VOICES[:2]):
        for number, audio, _ in utterances(voice):
            _write(folder / f"datasets/clean/book_00001_chp_0001_reader_{reader:05d}_{number}.wav", audio)
    _write_noises(folder / "datasets/noise", "dns", 8)
    tests = folder / "datasets/test_set/synthetic/no_reverb"
    for number, audio, _ in utterances(VOICES[2], 4):
        name = f"clnsp{9 - number}_demo_fileid_{7 * number}"
        _write(tests / f"clean/clean_fileid_{7 * number}.wav", audio)
        _write(tests / f"noisy/{name}.wav", audio + PAIRS_NOISE_GAIN * noise(name, len(audio)))


def wsj0(folder: Path) -> None:
    lines = ["; A demo index of synthetic speech"]
    for speaker, voice in zip(("011", "01i", "20c"), VOICES, strict=True):
        for number, audio, _ in utterances(voice, 8):
            path = f"wsj0/si_tr_s/{speaker}/{speaker}c02{number + 1:02d}.wv1"
            _write(folder / "11-1.1" / path, audio, format="NIST")
            lines.append(f"11_1_1:{path}")
    _write(folder / "11-13.1/wsj0/doc/indices/train/tr_s_wv1.ndx", "\n".join(lines))
    for name in ("babble", "factory1"):
        _write(folder / f"noisex92/{name}.wav", noise(name), 19980)
    _write(folder / "CHiME3/data/audio/16kHz/backgrounds/BGD_150203_010_CAF.CH1.wav", noise("cafeteria"))
    _write_shared_noises(folder)


def spatial_librispeech(folder: Path) -> None:
    for speaker, (voice, split) in enumerate(
        zip(VOICES, ("train-clean-100", "dev-clean", "test-clean"), strict=True), 1
    ):
        chapter, lines = folder / f"LibriSpeech/{split}/{speaker}/1", []
        for number, audio, text in utterances(voice):
            _write(chapter / f"{speaker}-1-{number:04d}.flac", audio)
            lines.append(f"{speaker}-1-{number:04d} {text.upper().rstrip('.')}")
        _write(chapter / f"{speaker}-1.trans.txt", "\n".join(lines))
    _write_shared_noises(folder)
