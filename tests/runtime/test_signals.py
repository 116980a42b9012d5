import numpy as np
import pytest
import soundfile as sf
import torch
from scipy import signal

from taer_brain import InputError
from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.engines.stages import Windows
from taer_brain.runtime import Stream, enhance, enhance_file, load_model
from tests.support import LIVE, hiss, level_db, save_model, si_snr, write


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_the_shipped_model_improves_a_noisy_clip_and_stays_aligned(clean, noisy, rate):
    clean, noisy = resample(clean, 16000, rate), resample(noisy, 16000, rate)
    enhanced = enhance(noisy, rate)
    assert si_snr(enhanced, clean) > si_snr(noisy, clean) + 4
    assert signal.correlate(enhanced, clean).argmax() == len(clean) - 1


def test_clean_speech_keeps_its_level_and_noise_alone_falls(clean):
    assert level_db(enhance(clean)) == pytest.approx(level_db(clean), abs=1)
    noise = demo.noise("alone")
    assert level_db(enhance(noise)) < level_db(noise) - 20
    assert level_db(enhance(noise, max_attenuation=6)) == pytest.approx(level_db(noise) - 6, abs=0.7)


def test_above_8_khz_speech_is_kept_and_hiss_falls(clean):
    high_pass = signal.butter(10, 9500, "high", fs=48000, output="sos")
    speech = resample(clean, 16000, 48000)
    # Sibilants that reach beyond 8 kHz: the top of the speech, shifted up.
    top = signal.sosfilt(signal.butter(8, 6000, "high", fs=48000, output="sos"), speech)
    wide = speech + signal.sosfilt(high_pass, top * np.cos(2 * np.pi * 6000 / 48000 * np.arange(len(top))))

    def change(x):
        return level_db(signal.sosfilt(high_pass, enhance(x, 48000))) - level_db(signal.sosfilt(high_pass, x))

    assert change(wide) > -3
    assert change(hiss(96000)) < -15


@pytest.mark.parametrize("channels", ["linked", "mix"])
def test_a_resampled_stream_keeps_the_band_above_the_models(clean, channels):
    speech, high_pass = resample(clean, 16000, 96000), signal.butter(10, 28000, "high", fs=96000, output="sos")
    sibilants = signal.sosfilt(signal.butter(8, 5000, "high", fs=96000, output="sos"), speech)
    shifts = np.cos(2 * np.pi * np.outer(np.arange(len(speech)), [8000, 14000, 36000]) / 96000)
    wide = speech + sibilants * (shifts @ [0.5, 0.3, 0.2])

    def high_band(x):
        stream = Stream(96000, channels=channels)
        y = np.concatenate([*map(stream.process, np.array_split(np.c_[x, -x], 50)), stream.flush()])
        return signal.sosfilt(high_pass, y.reshape(len(x), -1)[:, 0]), signal.sosfilt(high_pass, x)

    kept, given = high_band(wide)
    assert si_snr(kept, given) > 10
    assert level_db(kept) > level_db(given) - 3
    kept, given = high_band(hiss(96000))
    assert level_db(kept) < level_db(given) - 15


def test_integers_lists_and_tensors_are_taken(noisy):
    pcm = (noisy[:4000] * 32768).astype(np.int16)
    expected = enhance(pcm / 32768)
    for form in (pcm, pcm.astype(np.int32) << 16, pcm.tolist(), torch.from_numpy(pcm)):
        np.testing.assert_allclose(enhance(form), expected, atol=1e-6)
    np.testing.assert_allclose(enhance(pcm.astype(np.float32)) / 32768, expected, atol=1e-4)


def test_channels_are_kept_unless_mixed(noisy):
    stereo = np.stack([noisy, noisy / 2], 1)
    np.testing.assert_allclose(enhance(stereo), enhance(noisy)[:, None] * [1, 0.5], atol=1e-5)
    mixed = enhance(stereo, channels="mix")
    assert si_snr(mixed, enhance(noisy)) > 50
    assert -3 < level_db(mixed) - level_db(enhance(noisy)) < 0


def test_whole_recordings_get_the_offline_model_and_streams_the_live_one(taer, tmp_path, noisy):
    x = noisy[:8000]
    source, expected = write(tmp_path / "in.wav", x, subtype="FLOAT"), enhance(x, model="taerband-offline")
    taer("enhance", source, "-o", tmp_path / "command.wav")
    enhance_file(source, tmp_path / "function.wav")
    for found in (enhance(x), sf.read(tmp_path / "command.wav")[0], sf.read(tmp_path / "function.wav")[0]):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert load_model() is load_model(LIVE)


def test_the_end_of_a_long_signal_is_as_clean_as_its_start(clean, noisy):
    enhanced = enhance(np.tile(noisy, 25), model=LIVE).reshape(25, -1)
    assert si_snr(enhanced[-1], clean) > si_snr(enhanced[1], clean) - 1


def test_windows_join_without_a_seam_and_hold_little():
    x, windows, parts = hiss(100_000, 1), Windows(lambda x: x[:, 0], 1.0, 0.25), []
    for block in np.split(x, 20):
        parts.append(windows.push(block, False))
        assert sum(map(len, windows.waiting)) <= 24000
    np.testing.assert_allclose(np.concatenate([*parts, windows.push(x[:0], True)]), x[:, 0], atol=1e-7)


def test_an_array_model_names_its_channels(tmp_path):
    save_model(tmp_path / "model", channels=4, causal=False)
    assert enhance(hiss(3000, 4), 48000, tmp_path / "model").shape == (3000,)
    with pytest.raises(InputError, match="needs 4"):
        enhance(hiss(3000, 2), model=tmp_path / "model")


@pytest.mark.parametrize(
    ("audio", "options", "remedy"),
    [
        (hiss(2, 1000), {}, "transpose"),
        ("a.wav", {}, "enhance_file"),
        (hiss(100), {"rate": 384000}, "resample"),
        (hiss(100), {"max_attenuation": -3}, "zero or more"),
        (hiss(100), {"order": 9}, "orders 0 to 3"),
        (hiss(100, 2), {"channels": 2}, "each, mix or beamform"),
        (hiss(100, 2), {"channels": "beamform", "reference": 2}, "from 0 to 1"),
    ],
)
def test_mistakes_name_the_remedy(audio, options, remedy):
    with pytest.raises(InputError, match=remedy):
        enhance(audio, **options)


def test_the_offline_model_cleans_a_long_signal_at_any_rate_and_does_not_stream(clean, noisy):
    clean, noisy = (resample(np.resize(x, 20 * 16000), 16000, 44100) for x in (clean, noisy))
    assert si_snr(enhance(noisy, 44100, "taerband-offline"), clean) > si_snr(noisy, clean) + 3
    with pytest.raises(InputError, match="cannot stream"):
        Stream(model="taerband-offline")
