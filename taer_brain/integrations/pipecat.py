"""A Pipecat audio filter."""

from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.integrations.cleaner import Cleaner, missing_extra
from taer_brain.storage.sources import ModelSource

try:
    from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
    from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame, FilterUpdateSettingsFrame
except ImportError as error:
    raise missing_extra("pipecat") from error

__all__ = ["TaErFilter"]


class TaErFilter(Cleaner, BaseAudioFilter):
    """For a transport's `audio_in_filter`. Each transport needs its own.

    `audio_in_channels` must be the transport's, because Pipecat does not tell its filters.
    """

    def __init__(
        self,
        model: Model | ModelSource = None,
        *,
        max_attenuation: float | None = None,
        order: int | None = None,
        latency: float | None = None,
        focus: bool = False,
        audio_in_channels: int = 1,
    ) -> None:
        if type(audio_in_channels) is not int or audio_in_channels < 1:
            raise InputError(f"audio_in_channels must be the transport's number of channels, not {audio_in_channels!r}")
        super().__init__(model, max_attenuation=max_attenuation, order=order, latency=latency, focus=focus)
        self._channels = audio_in_channels

    async def start(self, sample_rate: int) -> None:
        self._restart(sample_rate, self._channels)

    async def stop(self) -> None:
        self._stream.reset()

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._bypass(not frame.enable)
        elif isinstance(frame, FilterUpdateSettingsFrame):
            if unknown := sorted(frame.settings.keys() - {"max_attenuation"}):
                raise InputError(f"the filter has no setting {', '.join(unknown)}; it takes max_attenuation")
            self.max_attenuation = frame.settings.get("max_attenuation", self.max_attenuation)

    async def filter(self, audio: bytes) -> bytes:
        return self._clean(audio, self._stream.rate, self._channels)
