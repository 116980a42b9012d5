"""The user's speech and noise as simulated calls, or as B-format recordings in simulated rooms."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator

from taer_brain.corpora.sources import SourceFolders
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Mixtures
from taer_brain.data.lanes import SceneStream, StreamSettings, WholeScenes
from taer_brain.errors import InputError
from taer_brain.fields import Count, Positive, must_be, setting
from taer_brain.framing import RATE
from taer_brain.simulation import calls
from taer_brain.simulation.distant import Distant
from taer_brain.simulation.settings import DistantSettings, SceneSettings

SampleRate = Annotated[Literal[16000, 48000], BeforeValidator(lambda rate: int(str(rate))), must_be("16000 or 48000")]


class Calls(SceneSettings, StreamSettings, SourceFolders):
    """For `taer train --calls`. The model's state is carried through each scene."""

    name = "calls"
    title = "simulated calls from the user's folders"
    brain_class = "taer_brain.training.call_brain.CallBrain"

    sample_rate: SampleRate = setting(RATE, "48000 trains the gains above 8 kHz, and nothing else")
    valid_scenes: Count = setting(24, "fixed scenes to validate on")
    valid_scene_seconds: Positive = setting(30, "the length of each")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        self.require_mono_model(channels)
        train, valid, notes = self.sources(cache_folder, self.sample_rate)
        shares = self.model_dump(include=SceneSettings.model_fields.keys() - {"snr_db_range", "noise_only_share"})
        mixer = calls.Calls(*train, self.sample_rate, self.snr_db_range, **shares)
        valid_mixer = replace(mixer, speech=valid.speech, noise=valid.noise)
        scenes = WholeScenes(valid_mixer, self.valid_scenes, self.valid_scene_seconds)
        return Corpus(SceneStream(mixer, self), scenes, None, notes)


class Rooms(DistantSettings, SourceFolders):
    """For `taer train --rooms`."""

    name = "rooms"
    title = "simulated rooms from the user's folders"
    channels = 4

    train_mixtures: Count = setting(4000, "per epoch, each in a new room")
    valid_mixtures: Count = setting(48, "fixed mixtures to validate on")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        if channels != self.channels:
            raise InputError(f"the rooms are recorded in B-format, and the model takes {channels}; pass --channels 4")
        train, valid, notes = self.sources(cache_folder)
        shares = self.model_dump(include={key for key in DistantSettings.model_fields if key.endswith("_share")})
        rooms = Distant(*train, self.rt60_range, self.distance_range, self.snr_db_range, **shares)
        valid_rooms = replace(rooms, speech=valid.speech, noise=valid.noise)
        return Corpus(Mixtures(rooms, self.train_mixtures), Mixtures(valid_rooms, self.valid_mixtures), None, notes)
