"""A LiveKit frame processor."""

from taer_brain.integrations.cleaner import Cleaner, missing_extra

try:
    from livekit.rtc import AudioFrame, FrameProcessor
except ImportError as error:
    raise missing_extra("livekit") from error

__all__ = ["TaErProcessor"]


class TaErProcessor(Cleaner, FrameProcessor[AudioFrame]):
    """For the `noise_cancellation` of an audio stream or an agent's room. It follows one track at a time."""

    _enabled = True

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, value: bool) -> None:
        # LiveKit passes frames by while this is disabled, so what the stream holds would be heard long after.
        if value and not self._enabled:
            self._stream.reset()
        self._enabled = value

    def _on_stream_info_updated(self, *, room_name: str, participant_identity: str, publication_sid: str) -> None:
        """An agent moves its processor from track to track. One talker's last samples must not open the next."""
        self._stream.reset()

    def _process(self, frame: AudioFrame) -> AudioFrame:
        if not self._enabled:
            return frame
        rate, channels, samples = frame.sample_rate, frame.num_channels, frame.samples_per_channel
        pcm = frame.data[: samples * channels].tobytes()  # a frame's buffer may be longer than its audio
        return AudioFrame(self._clean(pcm, rate, channels), rate, channels, samples, userdata=frame.userdata)

    def _close(self) -> None:
        self._stream.reset()
