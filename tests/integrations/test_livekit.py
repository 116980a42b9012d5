import asyncio

import numpy as np
import pytest

pytest.importorskip("livekit")

from livekit import rtc

from taer_brain.integrations.livekit import TaErProcessor


def as_frame(pcm, rate, **options):
    return rtc.AudioFrame(pcm.tobytes(), rate, pcm.shape[1], len(pcm), **options)


def as_pcm(*frames):
    return np.concatenate([np.frombuffer(frame.data, np.int16).reshape(-1, frame.num_channels) for frame in frames])


async def through_a_track(processor, pcm, rate, frame_ms):
    channels = pcm.shape[1]
    source = rtc.AudioSource(rate, channels, queue_size_ms=0)
    track = rtc.LocalAudioTrack.create_audio_track("microphone", source)
    stream = rtc.AudioStream(
        track, sample_rate=rate, num_channels=channels, frame_size_ms=frame_ms, noise_cancellation=processor
    )
    frames = []
    for block in pcm.reshape(-1, rate * frame_ms // 1000, channels):
        for part in block.reshape(-1, rate // 100, channels):
            await source.capture_frame(as_frame(part, rate))
        frames.append((await asyncio.wait_for(anext(stream), 60)).frame)
    await stream.aclose()
    await source.aclose()
    return as_pcm(*frames)


@pytest.mark.parametrize(("rate", "channels", "frame_ms"), [(16000, 1, 10), (24000, 1, 50), (48000, 2, 20)])
def test_an_audio_stream_gives_the_cleaned_track(call, assert_cleaned, rate, channels, frame_ms):
    noisy = call(rate, channels)
    assert_cleaned(asyncio.run(through_a_track(TaErProcessor(), noisy, rate, frame_ms)), noisy, rate)


@pytest.mark.parametrize("options", [{"focus": True}, {"latency": 0.04}], ids=str)
def test_an_audio_stream_may_look_ahead_or_keep_the_nearest_voice(call, assert_cleaned, options):
    noisy = call(48000)
    assert_cleaned(asyncio.run(through_a_track(TaErProcessor(**options), noisy, 48000, 10)), noisy, 48000, **options)


def test_disabled_it_passes_frames_and_enabled_again_it_starts_afresh(call, assert_cleaned):
    noisy, processor = call(16000), TaErProcessor()
    frame = as_frame(noisy, 16000)
    processor._process(frame)
    processor.enabled = False
    assert processor._process(frame) is frame
    processor.enabled = True
    assert_cleaned(as_pcm(processor._process(frame)), noisy, 16000)


def test_another_format_or_track_starts_afresh_with_the_same_settings(call, assert_cleaned):
    processor = TaErProcessor()
    processor._process(as_frame(call(48000, 2), 48000))
    processor.max_attenuation = 12
    noisy = call(16000)
    assert_cleaned(as_pcm(processor._process(as_frame(noisy, 16000))), noisy, 16000, max_attenuation=12)
    processor._on_stream_info_updated(room_name="room", participant_identity="second", publication_sid="TR_2")
    assert_cleaned(as_pcm(processor._process(as_frame(noisy, 16000))), noisy, 16000, max_attenuation=12)


def test_a_frame_keeps_its_user_data_and_its_stated_length(call, assert_cleaned):
    noisy = call(16000)
    frame = rtc.AudioFrame(noisy.tobytes(), 16000, 1, 8000, userdata={"turn": 1})
    cleaned = TaErProcessor()._process(frame)
    assert cleaned.userdata == {"turn": 1}
    assert_cleaned(as_pcm(cleaned), noisy[:8000], 16000)


def test_the_speech_probability_rises_with_speech(call):
    processor = TaErProcessor()
    probabilities = []
    for block in call(16000).reshape(-1, 160, 1):
        processor._process(as_frame(block, 16000))
        probabilities.append(processor.speech_probability)
    assert max(probabilities) > 0.8
    processor._process(as_frame(np.zeros((16000, 1), np.int16), 16000))
    assert processor.speech_probability < 0.3
