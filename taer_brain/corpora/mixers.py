"""The mixer over the user's folders: their speech, their noise and, if they have any, their measured rooms."""

from pathlib import Path

from taer_brain.corpora.layout import Layout
from taer_brain.corpora.sources import SourceFolders
from taer_brain.corpora.splits import hold_out
from taer_brain.data.clips import decode_once
from taer_brain.data.pool import EvenPool
from taer_brain.errors import InputError
from taer_brain.fields import Location, setting
from taer_brain.framing import RATE
from taer_brain.simulation.callers import CallerMixer
from taer_brain.simulation.rooms.responses import is_response
from taer_brain.simulation.scenes import Mixer
from taer_brain.simulation.settings import SceneSettings

RESPONSES = "  impulse responses of rooms, as audio files at any rate, with a folder for each building"


class MixedFolders(SceneSettings, SourceFolders):
    response_folder: Location = setting(None, "measured impulse responses, to use beside simulated rooms")
    valid_response_folder: Location = setting(None, "those of other rooms, for validation")

    @property
    def unused(self) -> tuple[str, ...]:
        return () if self.response_folder else ("measured_share",)

    def mixers(self, cache_folder: Path, rate: int = RATE) -> tuple[Mixer, Mixer, list[str]]:
        """That for training, that for validation, and a note on the size of each source."""
        rooms = [_pool(files, cache_folder, rate) for files in self._response_files()]
        train, valid, notes = self.sources(cache_folder, rate)
        mixer = CallerMixer if self.others_share else Mixer
        if not rooms:
            return mixer(*train, self, rate), mixer(*valid, self, rate), notes
        notes.append(f"Measured rooms: {len(rooms[0].clips):,} responses to train, {len(rooms[1].clips):,} to validate")
        return mixer(*train, self, rate, rooms[0]), mixer(*valid, self, rate, rooms[1]), notes

    def _response_files(self) -> tuple[list[Path], ...]:
        """For training and for validation, or nothing."""
        if not self.response_folder and not self.valid_response_folder:
            return ()
        files = Layout(self.response_folder, RESPONSES, "--response_folder").audio("response")
        if not self.valid_response_folder:
            by_building = len({file.parent for file in files}) > 1
            return hold_out(
                files, lambda file: file.parent.name if by_building else file.name, self.valid_share, "a room"
            )
        valid = Layout(self.valid_response_folder, RESPONSES, "--valid_response_folder").audio("response")
        if shared := {file.resolve() for file in files} & {file.resolve() for file in valid}:
            raise InputError(f"{min(shared)} would serve both training and validation; use folders that do not overlap")
        return files, valid


def _pool(files: list[Path], cache_folder: Path, rate: int) -> EvenPool:
    clips = [clip for clip, _ in decode_once(files, cache_folder, rate)]
    for file, clip in zip(files, clips, strict=True):
        if not clip.samples or not is_response(clip.read(rate=rate)[:, 0], rate):
            raise InputError(f"{file} is silent or does not die away, so it is no room's impulse response; remove it")
    return EvenPool(clips, "room response", rate)
