import json

import numpy as np
import pytest
import soundfile as sf
import torch
from speechbrain.inference.interfaces import Pretrained

from examples import asr_finetune
from taer_brain import AudioWarning, FrontEnd, InputError, TaErEnhancer, TaErError, enhance_for_asr
from taer_brain.runtime import enhance
from taer_brain.runtime.signals import asr_options
from tests.support import hiss, level_db, save_model, stoi, write


def test_it_is_called_like_speechbrains_enhancers(tmp_path, noisy):
    enhancer = TaErEnhancer.from_hparams()
    assert isinstance(enhancer, Pretrained)
    returned = enhancer.enhance_file(write(tmp_path / "in.wav", noisy, subtype="FLOAT"), tmp_path / "out.wav")
    np.testing.assert_array_equal(returned, sf.read(tmp_path / "out.wav", dtype="float32")[0])
    batch = enhancer.load_audio(tmp_path / "in.wav")[None]
    np.testing.assert_allclose(enhancer.enhance_batch(batch, lengths=torch.tensor([1.0]))[0], returned, atol=1e-5)


def test_every_way_in_defaults_to_the_offline_model(noisy):
    x = noisy[:8000]
    assert not TaErEnhancer.from_hparams().mods.enhance_model.causal
    assert not FrontEnd().model.causal
    np.testing.assert_array_equal(enhance_for_asr(x), enhance_for_asr(x, model="taerband-offline"))


def test_an_array_model_gets_all_its_channels(tmp_path):
    model, x = save_model(tmp_path / "model", channels=4, causal=False), hiss(3000, 4)
    found = TaErEnhancer.from_hparams(str(tmp_path / "model")).enhance_file(
        write(tmp_path / "a.wav", x, 16000, "FLOAT")
    )
    torch.testing.assert_close(found, model(torch.from_numpy(x)[None])[0])


def test_a_batch_of_b_format_survives_a_dead_first_channel(clean):
    x = clean[:24000, None] * np.float32([0, 0.7, -0.5, 0.3]) + hiss(24000, 4) * np.float32([0, 0.1, 0.1, 0.1])
    found = FrontEnd(channels="beamform")(torch.from_numpy(x)[None])[0]
    assert stoi(found.numpy(), clean[:24000]) > 0.85


def test_a_batch_is_checked():
    enhancer = TaErEnhancer.from_hparams()
    with pytest.raises(InputError, match=r"audio\[None\]"):
        enhancer.enhance_batch(torch.zeros(100))
    with pytest.warns(AudioWarning):
        assert not enhancer.enhance_batch(torch.full((1, 500), torch.nan)).any()


@pytest.mark.parametrize(("channels", "mode"), [(1, None), (2, "mix"), (3, "beamform")])
def test_the_front_end_module_equals_the_function(noisy, channels, mode):
    x = noisy[:16000, None] + hiss(16000, channels) / 5
    found = FrontEnd(channels=mode)(torch.from_numpy(np.pad(x, ((0, 4000), (0, 0))))[None], torch.tensor([0.8]))[0]
    np.testing.assert_allclose(found[:16000], enhance_for_asr(x, channels=mode), atol=2e-4)
    assert not found[16000:].any()


def test_the_front_end_limits_attenuation_resamples_and_never_mixes_unasked(noisy):
    noise, limit_db = hiss(48000), asr_options(None, None, 0).max_attenuation
    assert level_db(enhance(noise)[16000:]) < level_db(noise) - limit_db - 6
    assert level_db(enhance_for_asr(noise)[16000:]) == pytest.approx(level_db(noise) - limit_db, abs=1)
    np.testing.assert_array_equal(enhance_for_asr(noisy, max_attenuation=np.inf), enhance(noisy))
    assert enhance_for_asr(hiss(4800), 48000).shape == (1600,)
    with pytest.raises(InputError, match="mix or beamform"):
        enhance_for_asr(hiss(1000, 2))


@pytest.mark.parametrize("mode", [None, "mix", "beamform"])
def test_the_front_end_refuses_channels_before_samples(mode):
    front_end = FrontEnd(channels=mode)
    for shape in ((2, 1, 16000), (1, 2, 40)):
        with pytest.raises(InputError, match=r"\(batch, samples, channels\).*transpose"):
            front_end(torch.zeros(shape))


def test_gradients_pass_through_the_frozen_front_end():
    front_end, x = FrontEnd(), torch.from_numpy(hiss(1, 2000)).requires_grad_()
    front_end(x).square().sum().backward()
    assert x.grad.abs().max() > 0
    assert all(parameter.grad is None for parameter in front_end.parameters())


def test_the_front_ends_recurrences_can_back_propagate_under_cudnn():
    recurrences = [module for module in FrontEnd().eval().modules() if isinstance(module, torch.nn.RNNBase)]
    assert {module.training for module in recurrences} == {True}


@pytest.mark.usefixtures("wav2vec2")
def test_the_front_end_learns_through_a_ctc_loss_and_is_saved(tmp_path, utterance):
    audio, text = utterance
    path = write(tmp_path / "noisy.wav", audio + 2 * hiss(len(audio)))
    manifest = write(tmp_path / "m.json", json.dumps({"a": {"noisy_wav": str(path), "words": text.rstrip(".")}}))
    first, second = asr_finetune.finetune(str(manifest), str(tmp_path / "tuned"), epochs=2)
    assert second < first
    x, tuned = torch.from_numpy(hiss(1, 2000)), FrontEnd(tmp_path / "tuned")
    assert not torch.equal(tuned(x), FrontEnd()(x))
    tuned.save(tmp_path / "again")
    assert torch.equal(FrontEnd(tmp_path / "again")(x), tuned(x))
    with pytest.raises(InputError, match="never overwritten"):
        tuned.save(tmp_path / "tuned")
    with pytest.raises(InputError, match="not an empty folder"):
        FrontEnd().save(tmp_path)


def test_savedir_gets_a_copy_that_replaces_only_an_earlier_copy(tmp_path):
    for name in ("taerlite", "taerband"):
        kind = type(TaErEnhancer.from_hparams(name, savedir=tmp_path / "copy").mods.enhance_model)
        assert type(TaErEnhancer.from_hparams(tmp_path / "copy").mods.enhance_model) is kind
    save_model(tmp_path / "mine")
    with pytest.raises(InputError, match="is kept"):
        TaErEnhancer.from_hparams("taerband", savedir=tmp_path / "mine")
    assert TaErEnhancer.from_hparams(tmp_path / "mine", savedir=tmp_path / "mine").mods.enhance_model.order == 1


def test_overrides_merge_into_the_model_or_are_refused():
    for overrides in ({"model": {"polar_input": False}}, "model: {polar_input: False}"):
        assert not TaErEnhancer.from_hparams("taerlite", overrides=overrides).mods.enhance_model.zero_order.polar_input
    for overrides in ("order=1", ["order"], {"model": 3}, {"order": 1}, "a: [", {"model": {"colour": 1}}):
        with pytest.raises(TaErError):
            TaErEnhancer.from_hparams("taerband", overrides=overrides)
