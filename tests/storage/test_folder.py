import os

import pytest
import torch

from taer_brain import InputError, ModelError, TaErEnhancer
from taer_brain.storage import folder as storage
from taer_brain.storage.facts import read_facts
from taer_brain.storage.sources import SHIPPED, locate, shipped_names
from tests.support import hiss, save_model, write


@pytest.fixture
def folder(tmp_path):
    save_model(tmp_path / "model")
    return tmp_path / "model"


def edit(folder, old, new):
    settings = folder / "hyperparams.yaml"
    assert old in settings.read_text()
    settings.write_text(settings.read_text().replace(old, new, 1))


def test_speechbrains_own_enhancer_gives_our_result():
    from speechbrain.inference.enhancement import WaveformEnhancement

    for name in shipped_names():
        batch = torch.from_numpy(hiss(2, 2000))
        theirs = WaveformEnhancement.from_hparams(str(SHIPPED / name)).enhance_batch(batch)
        torch.testing.assert_close(theirs, TaErEnhancer.from_hparams(name).enhance_batch(batch), rtol=0, atol=0)


def test_weights_with_a_zeroed_stretch_are_refused(folder):
    weights = folder / "enhance_model.ckpt"
    stretch = torch.load(weights)["zero_order.full_in.weight"].numpy().tobytes()[:512]
    weights.write_bytes(weights.read_bytes().replace(stretch, bytes(512)))
    with pytest.raises(ModelError, match="checksums"):
        TaErEnhancer.from_hparams(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("order: 1", "order: 2", "does not fit"),
        ("order: 1", "order: 0", "does not fit"),
        ("format_version: 1", "format_version: 2", "upgrade"),
        ("format_version: 1", "", "not a TaEr model"),
        ("order: 1", "order: [", "damaged"),
        ("width: 8", "width: wide", "width must be a whole number"),
        ("width: 8", "width: -8", "width must be a whole number"),
        ("width: 8", "width: 0", "cannot be built"),
        ("width: 8", "depth: 8", "no setting 'depth'"),
        ("width: 8", "width: 8\n  surrogate: (1, 2)", "could run code"),
    ],
)
def test_a_folder_that_does_not_fit_is_refused(folder, old, new, message):
    edit(folder, old, new)
    with pytest.raises(ModelError, match=message):
        TaErEnhancer.from_hparams(folder)


@pytest.mark.parametrize(
    "line", ["extra: !apply:os.mkdir [{}]", "extra: [!new:os.mkdir [{}]]", "extra: !!python/object/apply:os.mkdir [{}]"]
)
def test_yaml_cannot_run_code(folder, tmp_path, line):
    edit(folder, "sample_rate", line.format(tmp_path / "ran") + "\nsample_rate")
    with pytest.raises(ModelError, match="refused"):
        TaErEnhancer.from_hparams(folder)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("old", "new"), [("width: 8", "width: 12000"), ("order: 1", "order: 60000")])
def test_a_stated_size_is_checked_before_anything_is_built(folder, monkeypatch, old, new):
    made, start = [], torch.nn.Linear.reset_parameters
    monkeypatch.setattr(torch.nn.Linear, "reset_parameters", lambda layer: made.append(layer) or start(layer))
    edit(folder, old, new)
    with pytest.raises(ModelError, match="does not fit"):
        TaErEnhancer.from_hparams(folder)
    assert sum(layer.weight.numel() for layer in made) < (folder / "enhance_model.ckpt").stat().st_size


def test_half_precision_weights_take_half_the_room_and_load_as_float32(folder, tmp_path):
    from speechbrain.inference.enhancement import WaveformEnhancement

    model, blueprint, _ = storage.load(folder)
    storage.save(tmp_path / "half", model, blueprint, "", half=True)
    assert {tensor.dtype for tensor in torch.load(tmp_path / "half/enhance_model.ckpt").values()} == {torch.float16}
    x = torch.from_numpy(hiss(1, 2000))
    ours = TaErEnhancer.from_hparams(tmp_path / "half").enhance_batch(x)
    torch.testing.assert_close(ours, model(x), atol=2e-4, rtol=0)
    assert torch.equal(WaveformEnhancement.from_hparams(str(tmp_path / "half")).enhance_batch(x), ours)


def test_saving_replaces_only_a_model(folder, tmp_path):
    write(folder / "LICENSE", "mine")
    save_model(folder, order=2)
    assert (folder / "LICENSE").read_text() == "mine"
    write(tmp_path / "project/README.md", "mine")
    with pytest.raises(InputError, match="not an empty folder"):
        save_model(tmp_path / "project")


def test_trust_admits_another_class(folder, tmp_path, monkeypatch):
    write(tmp_path / "own_models.py", "from taer_brain.models import TaErBand\nclass Own(TaErBand): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    edit(folder, "taer_brain.models.TaErBand", "own_models.Own")
    with pytest.raises(ModelError, match="trust"):
        TaErEnhancer.from_hparams(folder)
    assert type(TaErEnhancer.from_hparams(folder, trust=True).mods.enhance_model).__name__ == "Own"


def test_weights_cannot_run_code(folder, tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"weight": Payload()}, folder / "enhance_model.ckpt")
    with pytest.raises(ModelError, match="more than tensors"):
        TaErEnhancer.from_hparams(folder, trust=True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_folder_is_small_and_has_a_card(name):
    is_large = read_facts(SHIPPED / name, None)["model"].startswith("TaEr,")
    most_bytes = 15e6 if is_large else 10e6  # the paper's 6 M parameters in half precision, and graphs that read them
    assert sum(file.stat().st_size for file in (SHIPPED / name).iterdir()) < most_bytes
    assert "library_name: speechbrain" in (SHIPPED / name / "README.md").read_text(encoding="utf-8")


def test_a_run_folder_does_not_hide_the_shipped_model_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "taerband/hyperparams.yaml", "seed: 0")
    assert locate("taerband") == SHIPPED / "taerband"
    save_model(tmp_path / "taer")
    assert locate("taer").resolve() == tmp_path / "taer"
