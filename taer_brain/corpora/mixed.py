"""The user's speech and noise as simulated calls, or as B-format recordings in simulated rooms."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator

from taer_brain.corpora.mixers import MixedFolders
from taer_brain.corpora.sources import SourceFolders
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Mixtures
from taer_brain.data.lanes import SceneStream, StreamSettings
from taer_brain.errors import InputError
from taer_brain.fields import Count, Positive, must_be, setting
from taer_brain.framing import RATE
from taer_brain.simulation.rooms.distant import Distant
from taer_brain.simulation.settings import DistantSettings

SampleRate = Annotated[Literal[16000, 48000], BeforeValidator(lambda rate: int(str(rate))), must_be("16000 or 48000")]


class Calls(StreamSettings, MixedFolders):
    """For `taer train --calls`. The model's state is carried through each scene."""

    name = "calls"
    title = "simulated calls from the user's folders"

    sample_rate: SampleRate = setting(RATE, "48000 trains the gains above 8 kHz, and nothing else")
    valid_scenes: Count = setting(24, "fixed scenes to validate on")
    valid_scene_seconds: Positive = setting(30, "the length of each")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        self.require_mono_model(channels)
        train, valid, notes = self.mixers(cache_folder, self.sample_rate)
        scenes = Mixtures(valid, self.valid_scenes, self.valid_scene_seconds, self.sample_rate)
        return Corpus(SceneStream(train, self), scenes, None, notes, self.unused)


class Rooms(DistantSettings, SourceFolders):
    """For `taer train --rooms`."""

    name = "rooms"
    title = "simulated rooms from the user's folders"
    channels = 4
    fixed = ("channels",)

    train_mixtures: Count = setting(4000, "per epoch, each in a new room")
    valid_mixtures: Count = setting(48, "fixed mixtures to validate on")

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        if channels != self.channels:
            raise InputError(f"the rooms are recorded in B-format, and the model takes {channels}; pass --channels 4")
        train, valid, notes = self.sources(cache_folder)
        train_set = Mixtures(Distant(*train, self), self.train_mixtures)
        return Corpus(train_set, Mixtures(Distant(*valid, self), self.valid_mixtures), None, notes)
