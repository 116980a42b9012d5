"""The core as the package builds and calls it."""

import os
import sys

import numpy as np
import pytest
from torch import nn

from taer_brain import ModelError
from taer_brain.engines import native
from taer_brain.engines.eager import Eager
from taer_brain.export.native import to_native
from taer_brain.models import TaErBand, TaErLite
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import CORE_FILE, SHIPPED
from tests.support import error_db, hiss, save_model, shell

pytestmark = pytest.mark.skipif(
    native.core() is None and not os.environ.get("CI"), reason="build the core: python setup.py build_ext --inplace"
)


@pytest.mark.parametrize("name", ["taerband", "taerband-offline"])
def test_a_shipped_model_runs_on_the_core_and_equals_torch(taer, noisy, name):
    assert "the C core" in taer("info", name)[1]
    expected = Eager(storage.load(SHIPPED / name).model).whole(noisy[:, None], 48000)
    assert error_db(enhance(noisy, 48000, name), expected) < -60


@pytest.mark.parametrize("name", ["taerband", "taerband-offline"])
def test_the_core_links_channels_as_numpy_does(monkeypatch, noisy, name):
    x = np.asfortranarray(np.stack([noisy, -0.1 * noisy, noisy[::-1]], 1) + hiss(len(noisy), 3) / 10)
    found = enhance(x, 32000, name)
    monkeypatch.setattr("taer_brain.runtime.channels.core", lambda: None)
    expected = enhance(x, 32000, name)
    assert -200 < max(error_db(found[:, channel], expected[:, channel]) for channel in range(3)) < -60


def test_whole_hops_at_a_telephone_s_rate_have_the_whole_delay(noisy):
    x, steps = noisy[8000:16000], native.NativeSteps(load_model(), 8000)
    steps.amend(np.ones(80))  # which does nothing at this rate
    assert error_db(steps(x[:, None])[224:], enhance(x, 8000, "taerband")[:-224]) < -60


def test_it_needs_no_onnx_runtime():
    script = "import sys, taer_brain.runtime as r; r.Stream().process([0.1] * 999); print('onnxruntime' in sys.modules)"
    assert shell(sys.executable, "-c", script).strip() == b"False"


def test_an_hour_neither_drifts_nor_leaves_denormals(noisy):
    """Torch would take a minute on all of it. Its output for a sound that repeats has settled by the eighth time."""
    sound = np.resize(noisy, 5 * 16000)[:, None]
    expected = Eager(storage.load(SHIPPED / "taerband").model, 1).whole(np.tile(sound, (9, 1)), 16000)
    steps = load_model(order=1).start().steps
    for _ in range(720):
        y = steps(sound)
    assert error_db(y, expected[-2 * len(sound) - 160 : -len(sound) - 160]) < -60

    # The sums of the top band fall by 1% in each silent hop, which would take them to denormals in 90 s.
    steps = load_model(order=1).start(24000).steps
    steps(sound[:24000])
    for quiet in (0, 1e-42):
        assert not steps(np.full((120 * 24000, 1), quiet, np.float32))[-24000:].any()
        sizes = np.abs(steps.state())
        assert (sizes[sizes > 0] < np.finfo(np.float32).tiny).sum() <= (3 * 240 if quiet else 0)  # the input's copies
    assert np.float32(1e-40) * np.float32(0.5) > 0  # this thread has its denormals back


def test_a_folder_and_its_export_run_on_the_core(taer, tmp_path):
    model, x = save_model(tmp_path / "model", order=2, full_band=True), hiss(5000)
    assert taer("export", tmp_path / "model", "--order", 1, "-o", tmp_path / "own.taer")[1].endswith("with torch\n")
    for source in (tmp_path / "model", tmp_path / "own.taer"):
        assert "the C core" in taer("info", source)[1]
        assert error_db(enhance(x, 32000, source, order=1), Eager(model, 1).whole(x[:, None], 32000)) < -60
    assert Stream(model=tmp_path / "own.taer").speech_probability is None
    assert "leave out --rate" in taer("export", "--rate", 48000, "-o", tmp_path / "own.taer")[1]


@pytest.mark.parametrize(
    "build",
    [
        lambda: TaErLite(order=0),
        lambda: TaErBand(channels=2),
        lambda: TaErBand(causal=False),
        lambda: TaErBand(look_ahead=1),
        lambda: TaErBand(surrogate=nn.Identity),
    ],
)
def test_other_arithmetic_is_not_exported(build):
    with pytest.raises(ModelError, match="export a graph"):
        to_native(build())


def test_a_file_that_cannot_run_is_named(monkeypatch, tmp_path):
    (tmp_path / "own.taer").write_bytes((SHIPPED / "taerband" / CORE_FILE).read_bytes()[:-400])
    with pytest.raises(ModelError, match=r"own\.taer: the weights are damaged"):
        load_model(tmp_path / "own.taer")
    monkeypatch.setattr(native, "core", lambda: None)
    with pytest.raises(ModelError, match=r"own\.taer needs the C core"):
        load_model(tmp_path / "own.taer")
