"""The order that looks 20 ms ahead."""

import pickle

import numpy as np
import pytest
import torch

from taer_brain import FrontEnd, InputError, TaErError
from taer_brain.engines.eager import Eager
from taer_brain.models import TaErBand
from taer_brain.runtime import Stream, enhance, load_model, loading
from tests.support import LIVE, TINY, TINY_FLAGS, error_db, hiss, level_db, save_model, stirred


def streamed(stream, x, size=333):
    return np.concatenate([*map(stream.process, np.split(x, range(size, len(x), size))), stream.flush()])


def test_untrained_it_adds_nothing():
    model, x = TaErBand(**TINY, late_order=True, full_band=True), torch.tensor(hiss(2, 4000))
    torch.testing.assert_close(model(x, order=2), model(x))


def test_it_sees_two_hops_ahead_and_no_more():
    model, x = stirred("TaErBand", **TINY, late_order=True), torch.tensor(hiss(1, 4800))
    changed = torch.cat([x[:, :3200], 3 * x[:, 3200:]], 1)
    first = [int((model(x, order=q) - model(changed, order=q)).abs().gt(1e-6).nonzero()[0, 1]) for q in (1, 2)]
    assert 3040 <= first[0] < 3200
    assert 2720 <= first[1] < 2880


def test_it_cleans_better(noisy, clean):
    prompt, late = (enhance(noisy, model=LIVE, latency=latency) for latency in (0.02, 0.04))
    np.testing.assert_array_equal(prompt, enhance(noisy, model=LIVE))
    assert level_db(late - clean) < level_db(prompt - clean)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (16000, 1), (48000, 2)])
def test_a_stream_is_20_ms_later_and_equals_the_file(monkeypatch, noisy, rate, channels, native):
    if not native:
        monkeypatch.setattr(loading, "core", lambda: None)
    x = noisy[8000:20001, None] * np.float32([1, 0.5][:channels])
    stream = Stream(rate, latency=0.04, max_attenuation=20, fixed_blocks=True)
    assert stream.latency == pytest.approx(Stream(rate).latency + 0.02)
    head = stream.process(x[:5000])
    stream, delay = pickle.loads(pickle.dumps(stream)), round(stream.latency * rate)
    y = np.concatenate([head, streamed(stream, x[5000:], 97)])
    assert not y[:delay].any()
    assert error_db(y[delay:], enhance(x, rate, LIVE, latency=0.04, max_attenuation=20)) < -80


def test_every_way_in_gives_the_same(taer, tmp_path):
    x = hiss(4000)
    model = save_model(tmp_path / "model", late_order=True)
    expected = model(torch.tensor(x)[None], order=2)[0].detach().numpy()
    assert taer("export", tmp_path / "model", "-o", tmp_path / "late.onnx", "--latency", 40)[0] == 0
    assert taer("export", tmp_path / "model", "-o", tmp_path / "both.taer")[0] == 0
    results = [
        streamed(Stream(model=tmp_path / "late.onnx"), x),
        streamed(Stream(model=Eager(model, 2)), x),
        enhance(x, model=tmp_path / "model", latency=0.04),
        FrontEnd(tmp_path / "model", latency=0.04, max_attenuation=np.inf)(torch.tensor(x)[None])[0].numpy(),
    ]
    if loading.core():
        results.append(streamed(Stream(model=tmp_path / "both.taer", latency=0.04), x))
        assert Stream(model=tmp_path / "both.taer").latency == 0.02
    assert max(error_db(found, expected) for found in results) < -60
    assert error_db(enhance(x, model=tmp_path / "model"), expected) > -40
    assert "40 ms" in taer("info", tmp_path / "late.onnx")[1]
    assert "40 ms" in taer("info", "--latency", 40)[1]
    with pytest.raises(TaErError, match="fixed at order 2"):
        Stream(model=tmp_path / "late.onnx", latency=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"latency": 40}, "0.02 or 0.04 seconds"),
        ({"latency": 0.04, "order": 2}, "another latency"),
        ({"latency": 0.02, "order": 4}, "another latency"),
        ({"latency": 0.04, "model": "taerlite"}, "no order that looks ahead"),
        ({"latency": 0.04, "model": "taerband-offline"}, "only a model that streams"),
        ({"latency": 0.04, "channels": "beamform"}, "cannot wait"),
    ],
)
def test_what_cannot_be_had_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Stream(**options)


def test_a_loaded_model_keeps_its_latency():
    with pytest.raises(InputError, match="to load_model"):
        Stream(model=load_model(), latency=0.04)


def test_it_trains_alone_on_calls(taer, sources, tmp_path):
    before = save_model(tmp_path / "start").state_dict()
    data = ["--speech", sources / "speech", "--noise", sources / "noise", "--valid_scenes", 1]
    small = "--batch_size 2 --segment_seconds 0.3 --valid_scene_seconds 1 --max_steps 2 --lr 0.01".split()
    own = ["--init", tmp_path / "start", "--late_order", True, "--train_only", "late", *TINY_FLAGS]
    status, printed = taer("train", "--calls", *data, *small, *own, "-o", tmp_path / "run")
    assert status == 0, printed
    after = torch.load(max(tmp_path.glob("run/save/CKPT*/model.ckpt")))
    torch.testing.assert_close({name: after[name] for name in before}, before)
    assert after["late.output.weight"].any()
