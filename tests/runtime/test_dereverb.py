import numpy as np
import pytest
import soundfile as sf
import torch
from scipy import signal

from taer_brain import FrontEnd, InputError, TaErEnhancer, enhance_for_asr
from taer_brain.audio.reading import resample
from taer_brain.runtime import enhance, enhance_file
from taer_brain.simulation.rooms.responses import room_response
from taer_brain.spatial.echo import without_echo
from tests.support import delayed, echo_fall_db, error_db, level_db, si_snr, stoi, write


def in_a_hall(voice, seed=0):
    heard = signal.fftconvolve(voice, room_response(np.random.default_rng(seed), far=True))[: len(voice)]
    return (heard * voice.std() / heard.std()).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
def test_the_echo_goes_and_the_level_stays(clean, rate):
    heard = resample(in_a_hall(clean), 16000, rate)
    usual, dry = (resample(enhance(heard, rate, dereverb=choice), rate)[: len(clean)] for choice in (False, True))
    assert stoi(dry, clean) > stoi(usual, clean) + 0.05
    assert level_db(dry) == pytest.approx(level_db(heard), abs=3)


@pytest.mark.parametrize("model", [None, "taer"])
def test_a_dry_voice_stays_as_it_is(clean, model):
    assert si_snr(enhance(clean, model=model, dereverb=True), clean) > 20


def test_taer_has_a_dry_form_for_rooms_and_arrays(clean):
    heard = in_a_hall(clean)
    dry = enhance(heard, model="taer", dereverb=True)
    np.testing.assert_array_equal(dry, enhance(heard, model="taer-dry"))
    assert stoi(dry, clean) > stoi(enhance(heard, model="taer"), clean) + 0.05
    array = np.stack([in_a_hall(clean[8000:24000], seed) for seed in range(2)], 1)
    np.testing.assert_array_equal(*(enhance(array, model=name, channels="beamform") for name in ("taer", "taer-dry")))


def test_two_microphones_lose_their_echo_and_keep_their_balance(clean):
    heard = np.stack([in_a_hall(clean), 0.25 * in_a_hall(clean, seed=1)], 1)
    dry = enhance(heard, dereverb=True)
    assert level_db(dry[:, 0]) - level_db(dry[:, 1]) == pytest.approx(12, abs=1.5)
    assert min(stoi(after, clean) - stoi(before, clean) for after, before in zip(dry.T, heard.T, strict=True)) > 0.05


@pytest.mark.parametrize(("model", "rate"), [("taer", 16000), (None, 8000), (None, 44100), (None, 22050)])
@pytest.mark.parametrize("seconds", [0.06, 0.25])
def test_one_distinct_echo_falls_by_10_db(clean, model, rate, seconds):
    voice = resample(clean, 16000, rate)
    echo = 0.5 * delayed(voice, seconds * rate)
    assert echo_fall_db(enhance(voice + echo, rate, model, dereverb=True), voice, echo) > 10


def test_linked_channels_each_lose_their_own_echo(clean):
    echoes = [0.5 * delayed(clean, samples) for samples in (1000, 3000)]
    dry = enhance(np.stack([clean + echo for echo in echoes], 1), dereverb=True)
    assert min(echo_fall_db(channel, clean, echo) for channel, echo in zip(dry.T, echoes, strict=True)) > 10


def test_only_the_dry_models_filter_an_echo(clean):
    echo = 0.5 * delayed(clean, 2000)
    assert echo_fall_db(enhance(clean + echo), clean, echo) < 3


def test_a_padded_batch_loses_its_echo_as_a_file_does_and_passes_gradients(clean):
    x = (clean + 0.5 * delayed(clean, 2000))[:32000]
    pair = np.stack([x, 0.5 * x], 1)
    batch = torch.from_numpy(np.concatenate([pair, np.ones_like(pair)]))[None].requires_grad_()
    y = FrontEnd(dereverb=True, channels="mix")(batch, torch.tensor([0.5]))[0]
    assert error_db(y[: len(x)].detach().numpy(), enhance_for_asr(pair, dereverb=True, channels="mix")) < -50
    y.square().sum().backward()
    assert batch.grad[0, : len(x)].abs().mean() > 0


def test_every_way_in_chooses_the_dry_model(taer, tmp_path, clean):
    x = in_a_hall(clean + 0.5 * delayed(clean, 2000))[8000:40000]
    assert without_echo(x, 16000, x[:0]) is not x
    source, expected = write(tmp_path / "in.wav", x, subtype="FLOAT"), enhance(x, model="taerband-dry")
    assert taer("enhance", source, "-o", tmp_path / "command.wav", "--dereverb")[0] == 0
    enhance_file(source, tmp_path / "function.wav", dereverb=True)
    results = [
        *(sf.read(tmp_path / name)[0] for name in ("command.wav", "function.wav")),
        enhance_for_asr(x, dereverb=True, max_attenuation=np.inf),
        TaErEnhancer.from_hparams(dereverb=True).enhance_file(source).numpy(),
        TaErEnhancer.from_hparams(dereverb=True).enhance_batch(torch.from_numpy(x)[None])[0].numpy(),
        FrontEnd(dereverb=True, max_attenuation=np.inf)(torch.from_numpy(x)[None])[0].numpy(),
    ]
    assert max(error_db(found, expected) for found in results) < -60


@pytest.mark.parametrize(
    ("other", "message"),
    [({"model": "taerband"}, "either dereverb or the model"), ({"channels": "beamform"}, "by itself")],
)
def test_what_would_leave_the_echo_in_is_refused(clean, other, message):
    with pytest.raises(InputError, match=message):
        enhance(clean, dereverb=True, **other)
