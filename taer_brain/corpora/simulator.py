"""Any speech and noise to a corpus in L3DAS22's layout: two first-order Ambisonic microphones and a dry target."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from tqdm import tqdm

from taer_brain.corpora.layout import ANY_AUDIO, Layout
from taer_brain.corpora.splits import hold_out_noises, hold_out_speakers
from taer_brain.data.clips import Clip, index
from taer_brain.data.pool import Pool
from taer_brain.errors import InputError
from taer_brain.files import atomic_folder, check_output_folder
from taer_brain.framing import RATE
from taer_brain.simulation.augment import rms
from taer_brain.simulation.draws import generator, random_start
from taer_brain.simulation.rooms.shoeboxes import RoomSpec
from taer_brain.text.transcripts import texts_beside

MARKER = "SIMULATED.txt"
LONGEST_SAMPLES = 12 * RATE
HELD_SHARE = 0.15
SPLITS = ("train100", "dev", "test")
DISTANCE = (0.7, 3.0)


def simulate(
    speech_folder: str | Path,
    noise_folder: str | Path,
    output: Path,
    counts: Sequence[int],
    rt60: tuple[float, float],
    snr_db: tuple[float, float],
    seed: int = 0,
    aligned: bool = False,
    encoding: str | None = None,
) -> None:
    """Write `counts` training, dev and test pairs. Each has its own room, and the splits share no speaker or noise.

    As in L3DAS22, the target leads the mixture by the sound's travel time, unless `aligned`.
    """
    check_output_folder(output)
    spec = RoomSpec("ambisonic", rt60, DISTANCE)
    layout = Layout(speech_folder, ANY_AUDIO, "--speech")
    speech, noise = [layout.audio("speech")], [Layout(noise_folder, ANY_AUDIO, "--noise").audio("noise")]
    for _ in ("test", "dev"):
        try:
            speech[:1] = hold_out_speakers(speech[0], layout.root, HELD_SHARE)
            noise[:1] = hold_out_noises(noise[0], HELD_SHARE)
        except InputError as error:
            raise InputError("three splits need at least three speakers and three noise files; add more") from error
    with atomic_folder(output, sources=[speech_folder, noise_folder]) as partial:
        cache = partial / ".cache"
        for split, count, voices, noises in zip(SPLITS, counts, speech, noise, strict=True):
            clips, pool = _usable(index(voices, cache), layout), Pool(index(noises, cache), "noise")
            _write_split(
                partial, split, count, clips, texts_beside(voices, encoding), pool, spec, snr_db, seed, aligned
            )
        shutil.rmtree(cache)
        (partial / MARKER).write_text(
            f"Simulated by taer-brain: RT60 {rt60[0]:g} to {rt60[1]:g} s, SNR {snr_db[0]:g} to {snr_db[1]:g} dB, "
            f"seed {seed}{', without the travel time' * aligned}. This is not the L3DAS22 corpus.\n",
            encoding="utf-8",
        )


def _usable(clips: list[Clip], layout: Layout) -> list[Clip]:
    """Utterances that fit whole keep their transcripts, so longer ones are used only if those are under half."""
    layout.require_channels(clips, 1)
    whole = [clip for clip in clips if clip.samples <= LONGEST_SAMPLES]
    return whole if 2 * len(whole) >= len(clips) else clips


def _write_split(
    output: Path,
    split: str,
    count: int,
    clips: Sequence[Clip],
    texts: Mapping[str, str],
    noise: Pool,
    spec: RoomSpec,
    snr_db: tuple[float, float],
    seed: int,
    aligned: bool,
) -> None:
    folder = output / f"L3DAS22_Task1_{split}"
    for part in ("data", "labels"):
        (folder / part).mkdir(parents=True)
    order = generator(seed, split, 1, 0).permutation(len(clips))
    for number in tqdm(range(count), f"Mixing {split}", leave=False, disable=None):
        rng = generator(seed, split, 0, number)
        clip, room = clips[order[number % len(clips)]], spec.draw(rng)
        dry = clip.read(random_start(rng, clip.samples, LONGEST_SAMPLES), LONGEST_SAMPLES)[:, 0]
        if not dry.any():
            raise InputError(f"{clip.path} is silent, or has 12 s of silence; remove or trim it")
        heard = room.aligned_image(dry) if aligned else room.image(dry)
        mixture = room.add_noise(heard * (rms(dry) / rms(heard[:, 0])), noise, rng.uniform(*snr_db), rng)
        gain = min(1.0, 0.99 / max(np.abs(mixture).max(), np.abs(dry).max()))
        name = f"{clip.name}-{number:05d}"
        sf.write(folder / "data" / f"{name}_A.wav", gain * mixture[:, :4], RATE)
        sf.write(folder / "data" / f"{name}_B.wav", gain * mixture[:, 4:], RATE)
        sf.write(folder / "labels" / f"{name}.wav", gain * dry, RATE)
        if clip.name in texts and clip.samples <= LONGEST_SAMPLES:
            (folder / "labels" / f"{name}.txt").write_text(texts[clip.name] + "\n", encoding="utf-8")
