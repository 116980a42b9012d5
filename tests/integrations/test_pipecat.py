import asyncio

import numpy as np
import pytest

pytest.importorskip("pipecat")

from pipecat.frames.frames import ErrorFrame, FilterEnableFrame, FilterUpdateSettingsFrame, InputAudioRawFrame
from pipecat.pipeline.worker import PipelineParams
from pipecat.tests.utils import run_test
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_transport import TransportParams

from taer_brain import InputError
from taer_brain.integrations.pipecat import TaErFilter


class Caller(BaseInputTransport):
    """Pipecat's input transport, fed from a list of audio and control frames in place of a socket."""

    def __init__(self, script, **params):
        super().__init__(TransportParams(audio_in_enabled=True, **params))
        self.script = script

    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)
        for item in self.script:
            if isinstance(item, InputAudioRawFrame):
                await self.push_audio_frame(item)
                await asyncio.wait_for(self._audio_in_queue.join(), 60)
            else:
                await self._params.audio_in_filter.process_frame(item)


def in_frames(pcm, rate):
    blocks = np.split(pcm, range(rate // 50, len(pcm), rate // 50))
    return [InputAudioRawFrame(block.tobytes(), rate, pcm.shape[1]) for block in blocks]


def run_pipeline(audio_filter, script, rate, channels=1, queued=()):
    """The audio that leaves the pipeline, and the frames that go upstream."""
    caller = Caller(script, audio_in_filter=audio_filter, audio_in_channels=channels)
    params = PipelineParams(audio_in_sample_rate=rate)
    down, up = asyncio.run(run_test(caller, frames_to_send=queued, pipeline_params=params, start_timeout=120))
    pcm = b"".join(frame.audio for frame in down if isinstance(frame, InputAudioRawFrame))
    return np.frombuffer(pcm, np.int16).reshape(-1, channels), up


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (16000, 1), (48000, 2)])
def test_a_pipeline_hears_the_cleaned_call(call, assert_cleaned, rate, channels):
    noisy = call(rate, channels)
    found, _ = run_pipeline(TaErFilter(audio_in_channels=channels), in_frames(noisy, rate), rate, channels)
    assert_cleaned(found, noisy, rate)


@pytest.mark.parametrize("options", [{"focus": True}, {"latency": 0.04}], ids=str)
def test_a_pipeline_may_look_ahead_or_keep_the_nearest_voice(call, assert_cleaned, options):
    noisy = call(8000)
    found, _ = run_pipeline(TaErFilter(**options), in_frames(noisy, 8000), 8000)
    assert_cleaned(found, noisy, 8000, **options)


def test_a_second_call_starts_afresh(call, assert_cleaned):
    noisy, audio_filter = call(16000), TaErFilter(order=1, max_attenuation=20)
    run_pipeline(audio_filter, in_frames(noisy[:8000], 16000), 16000)
    found, _ = run_pipeline(audio_filter, in_frames(noisy, 16000), 16000)
    assert_cleaned(found, noisy, 16000, order=1, max_attenuation=20)


@pytest.mark.parametrize(
    ("controls", "limit"),
    [
        ([FilterUpdateSettingsFrame({"max_attenuation": 6})], 6),
        ([FilterEnableFrame(False), FilterUpdateSettingsFrame({"max_attenuation": 6})], 0),
        ([FilterEnableFrame(False), FilterUpdateSettingsFrame({"max_attenuation": 6}), FilterEnableFrame(True)], 6),
    ],
)
def test_control_frames_act_during_a_call_and_keep_the_delay(call, assert_cleaned, controls, limit):
    noisy = call(16000)
    script = [*in_frames(noisy[:16000], 16000), *controls, *in_frames(noisy[16000:], 16000)]
    found, _ = run_pipeline(TaErFilter(), script, 16000)
    assert_cleaned(found[:16000], noisy[:16000], 16000)
    assert_cleaned(found, noisy, 16000, start=17600, max_attenuation=limit)


@pytest.mark.parametrize(("settings", "cause"), [({"strength": 1}, "strength"), ({"max_attenuation": -3}, "-3")])
def test_a_wrong_setting_is_reported_upstream_and_changes_nothing(settings, cause):
    audio_filter = TaErFilter(max_attenuation=20)
    _, up = run_pipeline(audio_filter, [], 16000, queued=[FilterUpdateSettingsFrame(settings)])
    assert any(cause in frame.error for frame in up if isinstance(frame, ErrorFrame))
    assert audio_filter.max_attenuation == 20


def test_wrong_arguments_fail_before_the_call():
    with pytest.raises(InputError, match="audio_in_channels"):
        TaErFilter(audio_in_channels=0)
    with pytest.raises(InputError, match="dB"):
        TaErFilter(max_attenuation=-1)
