"""The noise corpora that the WSJ0 and spatial LibriSpeech experiments mix in."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.io import loadmat, matlab

from taer_brain.audio.reading import SOUND_EXTENSIONS, find_audio
from taer_brain.corpora.layout import Layout
from taer_brain.corpora.splits import fixed_choice, hold_out_noises
from taer_brain.data.clips import index
from taer_brain.data.pool import Pool
from taer_brain.files import atomic

NOISEX_RATE = 19980
TRAINING_NOISES, MUSAN_NOISES = 20000, 50


def _noise_files(layout: Layout, most: int) -> list[Path]:
    files = layout.audio("noise", layout.folders("noise") or None)
    chosen = fixed_choice((file.stem for file in files), most)
    return [file for file in files if file.stem in chosen]


def training_noise(folder: Path | None, cache: Path) -> tuple[Pool, Pool]:
    """A fixed 20,000 of the DNS Challenge's noises, with a twentieth held out for validation."""
    layout = Layout(folder, "  noise/, from the DNS Challenge's datasets/, or any folder of noise", "--noise_folder")
    train, valid = hold_out_noises(_noise_files(layout, TRAINING_NOISES), 0.05)
    return Pool(index(train, cache), "training noise"), Pool(index(valid, cache), "validation noise")


def musan(folder: Path | None, cache: Path) -> Pool:
    """A fixed 50 of MUSAN's noises; the paper does not list its own."""
    layout = Layout(folder, "  musan/noise/{free-sound,sound-bible}/noise-*.wav", "--musan_folder")
    if not layout.folders("noise") and layout.folders("speech|music"):
        raise layout.error("it has MUSAN's speech or music, but not its noise")
    return Pool(index(_noise_files(layout, MUSAN_NOISES), cache), "MUSAN noise")


def set_a(noisex_folder: Path | None, chime3_folder: Path | None, cache: Path) -> dict[str, Pool]:
    """NOISEX-92's babble and first factory, and channel 1 of CHiME-3's cafeteria backgrounds."""
    noisex = Layout(noisex_folder, "  babble and factory1 (or factory), as .wav or .mat", "--noisex_folder")
    chime = Layout(chime3_folder, "  data/audio/16kHz/backgrounds/BGD_<date>_<n>_CAF.CH1.wav", "--chime3_folder")
    files = find_audio(noisex.root, SOUND_EXTENSIONS | {".mat"})
    found = {name: _noisex(noisex, files, name, cache) for name in ("babble", "factory")}
    backgrounds = chime.audio("audio", chime.folders("backgrounds") or None)
    found["cafeteria"] = [file for file in backgrounds if re.fullmatch(r"BGD_.*_CAF\.CH1", file.stem, re.IGNORECASE)]
    if not found["cafeteria"]:
        raise chime.error("there is no cafeteria background")
    return {name: Pool(index(files, cache), f"{name} noise") for name, files in found.items()}


def _noisex(layout: Layout, files: Sequence[Path], name: str, cache: Path) -> list[Path]:
    # The MATLAB form is the original; some WAV copies have 8 bits at 8 kHz.
    matches = sorted(
        (f for f in files if f.stem.lower() in (name, f"{name}1")), key=lambda f: f.suffix.lower() != ".mat"
    )
    if not matches:
        raise layout.error(f"there is no {name} noise")
    source = matches[0]
    if source.suffix.lower() != ".mat":
        return [source]
    copy = cache / "noisex" / f"{name}-{source.stat().st_size}-{source.stat().st_mtime_ns}.wav"
    if not copy.exists():
        try:
            vectors = [value for value in loadmat(source).values() if isinstance(value, np.ndarray)]
            audio = max(vectors, key=np.size).astype(np.float32).ravel()
        except (matlab.MatReadError, ValueError, OSError, IndexError) as error:
            raise layout.error(f"{source} is not a MATLAB file with a vector of samples") from error
        with atomic(copy, overwrite=True, sources=[source]) as partial:
            sf.write(partial, audio / max(1.0, np.abs(audio).max()), NOISEX_RATE, "FLOAT")
    return [copy]
