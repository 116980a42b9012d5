"""The files that the shipped models run from, against their checkpoints; and what users exported with a release."""

import lzma
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.audio.reading import resample
from taer_brain.engines.eager import Eager
from taer_brain.export.native import fits_core, to_native
from taer_brain.runtime import enhance, load_model, loading
from taer_brain.storage import folder as storage
from taer_brain.storage import sources
from taer_brain.storage.sources import CORE_FILE, SHIPPED, graph_file
from tests.support import error_db, hiss, save_model

STORED = Path(__file__).parent / "stored"
GRAPHS = sorted({(path.parent.name, int(path.stem.split("-")[1])) for path in SHIPPED.glob("*/*.onnx")})
NAMES = sorted({name for name, _ in GRAPHS})


@cache
def checkpoint(name):
    return storage.load(SHIPPED / name).model


@pytest.mark.parametrize(("name", "rate"), GRAPHS)
def test_a_shipped_graph_equals_its_checkpoint(monkeypatch, noisy, name, rate):
    monkeypatch.setattr(loading, "core", lambda: None)
    model = checkpoint(name)
    x = noisy[8000:16000, None] + hiss(8000, model.inputs) / 10
    for order in range(model.highest_order + 1) if rate == 16000 else {model.order, model.highest_order}:
        graphs = load_model(name, order=order)
        assert (graphs.engine, graphs.rates, graphs.causal) == ("ONNX Runtime", model.rates, model.causal)
        assert error_db(graphs.one_pass(x, rate), Eager(model, order).one_pass(x, rate)) < -60
    assert load_model(name).order == model.chosen_order(None)
    with pytest.raises(InputError, match="has the orders 0 to"):
        load_model(name, order=model.highest_order + 1)


def test_the_graph_of_taer_keeps_its_precision_over_a_long_silence(noisy):
    """Its norms then sum millions of equal values, whose rounding errors do not cancel."""
    x = np.pad(noisy[8000:24000], (0, 5 * 16000))[:, None]
    assert error_db(load_model("taer", order=0).one_pass(x), Eager(checkpoint("taer"), 0).one_pass(x)) < -80


@pytest.mark.parametrize("name", [name for name, rate in GRAPHS if rate == 48000])
def test_a_full_band_model_removes_a_whine_that_its_low_band_cannot_hear(clean, name):
    voice = resample(clean[:24000], 16000, 48000)
    whine = voice.std() / 5 * np.sin(2 * np.pi * 12000 / 48000 * np.arange(len(voice)), dtype=np.float32)
    left = enhance(voice + whine, 48000, name)[24000:] @ whine[24000:] / (whine[24000:] @ whine[24000:])
    assert abs(left) < 0.1


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_weights_of_the_core_are_those_of_the_checkpoint(name):
    model, path = checkpoint(name), SHIPPED / name / CORE_FILE
    assert path.exists() == fits_core(model)
    if path.exists():
        shipped, expected = path.read_bytes(), to_native(model)
        assert shipped[:36] == expected[:36]
        np.testing.assert_allclose(*(np.frombuffer(x[36:-4], "<f4") for x in (shipped, expected)), atol=1e-5)


def test_a_shipped_name_without_graphs_runs_in_torch(monkeypatch, tmp_path):
    model, x = save_model(tmp_path / "paper", "TaErLite", order=1), hiss(2000)
    for module in (loading, sources):
        monkeypatch.setattr(module, "SHIPPED", tmp_path)
    assert not (tmp_path / "paper" / graph_file(16000)).exists()
    assert load_model("paper").engine == "torch"
    assert error_db(enhance(x, model="paper"), Eager(model).whole(x[:, None], 16000)) < -80


@pytest.mark.parametrize("name", ["graph-version2.onnx", "weights-version1.taer"])
def test_an_exported_file_of_each_version_gives_the_same_output(tmp_path, name):
    """Both hold one tiny model, and the graph is at 24 kHz. tests/storage/format1 has a graph of version 1."""
    if name.endswith(".taer") and loading.core() is None:
        pytest.skip("the C core is not built")
    with lzma.open(STORED / f"{name}.xz") as packed, (tmp_path / name).open("wb") as file:
        shutil.copyfileobj(packed, file)
    assert error_db(enhance(hiss(2400), 24000, tmp_path / name), np.load(STORED / "output.npy")) < -80
