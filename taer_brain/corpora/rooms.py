"""The user's speech and noise, as B-format recordings of distant talkers."""

from dataclasses import replace
from pathlib import Path

from taer_brain.corpora.sources import Sources, Weights
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Mixtures
from taer_brain.errors import InputError
from taer_brain.simulation.distant import Distant

LONGEST_RT60 = 3.0


def prepare(
    *,
    speech_folder: str | None,
    noise_folder: str | None,
    valid_speech_folder: str | None,
    valid_noise_folder: str | None,
    valid_share: float,
    speech_weights: Weights,
    noise_weights: Weights,
    min_speech_range_db: float,
    train_mixtures: int,
    valid_mixtures: int,
    rt60_range: tuple[float, float],
    distance_range: tuple[float, float],
    snr_db_range: tuple[float, float],
    shares: dict[str, float],
    channels: int,
    cache_folder: Path,
) -> Corpus:
    if channels != 4:
        raise InputError(f"the rooms are recorded in B-format, and the model takes {channels}; pass --channels 4")
    if min(*rt60_range, *distance_range) < 0.1 or rt60_range[1] > LONGEST_RT60:
        raise InputError(f"rt60_range must lie within 0.1 to {LONGEST_RT60:g} s, and distance_range start from 0.1 m")
    sources = Sources(cache_folder, valid_share)
    speech, valid_speech = sources.speech(speech_folder, valid_speech_folder, speech_weights, min_speech_range_db)
    noise, valid_noise = sources.noise(noise_folder, valid_noise_folder, noise_weights)
    rooms = Distant(speech, noise, rt60_range, distance_range, snr_db_range, **shares)  # type: ignore[arg-type]
    valid_rooms = replace(rooms, speech=valid_speech, noise=valid_noise)
    return Corpus(Mixtures(rooms, train_mixtures), Mixtures(valid_rooms, valid_mixtures), None, sources.notes)
