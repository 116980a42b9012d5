import numpy as np
import pytest
import soundfile as sf
import torch

from taer_brain import FrontEnd, InputError, ModelError, TaErEnhancer, enhance_for_asr
from taer_brain.runtime import enhance, load_model
from taer_brain.simulation.rooms.microphones import CONVENTIONS, any_convention
from tests.support import TINY_FLAGS, distant, hiss, save_model, si_snr, stoi, write

LOOP = {"channels": "beamform", "second_pass": True}


@pytest.fixture(scope="module")
def x(clean):
    return distant([clean]).noisy


@pytest.fixture(scope="module")
def talker(x):
    return enhance(x, **LOOP)


@pytest.fixture(scope="module")
def beams(tmp_path_factory):
    """A model folder of the kind that hears an array through spatial filters."""
    folder = tmp_path_factory.mktemp("beams")
    save_model(folder, channels=4, look_ahead=1, beams=2)
    return folder


def test_the_dry_model_beats_the_filters_that_the_live_model_guides(x, talker, clean):
    assert stoi(talker, clean) > stoi(enhance(x, model="taerband", channels="beamform"), clean) + 0.02


@pytest.mark.parametrize("matrix", [CONVENTIONS["FuMa"], CONVENTIONS["N3D"], any_convention(np.random.default_rng(0))])
def test_the_convention_does_not_matter(x, talker, matrix):
    assert si_snr(enhance(x @ matrix.T, **LOOP), talker) > 40


def test_every_way_in_gives_the_same(x, taer, tmp_path):
    x = x[:16000]
    expected, source = enhance(x, model="taerband-dry", **LOOP), write(tmp_path / "b.wav", x, subtype="FLOAT")
    assert taer("enhance", source, "-o", tmp_path / "talker.wav", "--channels", "beamform", "--second-pass")[0] == 0
    for found in (
        sf.read(tmp_path / "talker.wav")[0],
        enhance(x, **LOOP),
        enhance_for_asr(x, channels="beamform"),
        TaErEnhancer.from_hparams(dereverb=True).enhance_file(source, **LOOP),
        FrontEnd(channels="beamform")(torch.from_numpy(x)[None])[0],
    ):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_every_way_into_a_model_with_beams_gives_the_same(x, beams, taer, tmp_path):
    x = x[:16000]
    expected, batch = enhance(x, model=beams), torch.from_numpy(np.pad(x, ((0, 3000), (0, 0))))[None]
    source, lengths = write(tmp_path / "b.wav", x, subtype="FLOAT"), torch.tensor([16 / 19])
    assert taer("enhance", source, "-o", tmp_path / "talker.wav", "--model", beams)[0] == 0
    for found in (
        sf.read(tmp_path / "talker.wav")[0],
        enhance_for_asr(x, model=beams),
        TaErEnhancer.from_hparams(beams).enhance_file(source),
        TaErEnhancer.from_hparams(beams).enhance_batch(batch, lengths)[0, :16000],
        FrontEnd(beams)(batch, lengths)[0, :16000],
    ):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("samples", [0, 1, 200, 3000])
def test_silence_and_short_input(beams, samples):
    for options in (LOOP, {"model": beams}):
        assert not enhance(np.zeros((samples, 4)), **options).any()
        y = enhance(hiss(samples, 4), 48000, **options)
        assert y.shape == (samples,)
        assert (np.abs(y) < 0.5).all()


def test_other_channel_counts_need_the_array_path(beams):
    with pytest.raises(InputError, match="choose channels beamform"):
        enhance(hiss(1000, 2), model=beams)
    with pytest.raises(InputError, match="leave the option out"):
        enhance(hiss(1000, 4), model=beams, channels="mix")
    np.testing.assert_array_equal(enhance(hiss(4000), channels="beamform"), enhance(hiss(4000), dereverb=True))


def test_the_former_array_model_names_what_takes_its_place():
    with pytest.raises(ModelError, match="channels beamform and the second pass"):
        enhance(hiss(1000, 4), model="taerband-foa")


def test_a_front_end_trains_the_model_that_it_runs(x, beams):
    front_end, batch = FrontEnd(beams), torch.from_numpy(x[None, :8000])
    frozen = front_end(batch)
    learning = front_end.requires_grad_().train()(batch)
    torch.testing.assert_close(learning, frozen)
    learning.square().sum().backward()
    assert front_end.model.zero_order.spatial.cues.weight.grad.any()


def test_a_model_with_beams_trains_in_simulated_rooms(taer, sources, tmp_path):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path]
    brief = "--max_steps 2 --batch_size 2 --segment_seconds 0.5 --valid_mixtures 1 --rt60_range 0.2,0.3".split()
    status, printed = taer("train", "--rooms", "--beams", 1, *folders, *brief, *TINY_FLAGS)
    assert status == 0, printed
    assert torch.load(max(tmp_path.glob("save/CKPT*/model.ckpt")))["zero_order.spatial.cues.weight"].any()
    assert enhance(hiss(2000, 4), model=load_model(tmp_path / "model")).shape == (2000,)
