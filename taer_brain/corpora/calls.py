"""The user's speech and noise, as the scenes of simulated calls."""

from dataclasses import replace
from pathlib import Path

from taer_brain.corpora.sources import Sources, Weights
from taer_brain.data.corpus import Corpus
from taer_brain.data.lanes import SceneStream, WholeScenes
from taer_brain.errors import InputError
from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.simulation.calls import Calls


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
    sample_rate: int,
    snr_db_range: tuple[float, float],
    shares: dict[str, float],
    long_scene_share: float,
    unmute_share: float,
    waiting_share: float,
    longest_scene_seconds: float,
    segment_seconds: float | None,
    steps_per_epoch: int,
    valid_scenes: int,
    valid_scene_seconds: float,
    channels: int,
    cache_folder: Path,
    max_data_hours: float | None,
) -> Corpus:
    if channels != 1:
        raise InputError(f"calls are mono and the model needs {channels} channels; use `taer simulate`, or pairs")
    if segment_seconds is None or segment_seconds < 0.1 or max_data_hours is not None:
        raise InputError("calls are endless and are cut into segments; give segment_seconds, and no max_data_hours")
    sources = Sources(cache_folder, valid_share, sample_rate)
    speech, valid_speech = sources.speech(speech_folder, valid_speech_folder, speech_weights, min_speech_range_db)
    noise, valid_noise = sources.noise(noise_folder, valid_noise_folder, noise_weights)
    calls = Calls(speech, noise, sample_rate, snr_db_range, **shares)
    segment_hops = round(segment_seconds * FRAMES_PER_SECOND)
    most_segments = max(1, round(longest_scene_seconds / segment_seconds))
    train = SceneStream(
        calls, segment_hops, long_scene_share, most_segments, unmute_share, waiting_share, steps_per_epoch
    )
    valid = WholeScenes(replace(calls, speech=valid_speech, noise=valid_noise), valid_scenes, valid_scene_seconds)
    return Corpus(train, valid, None, sources.notes)
