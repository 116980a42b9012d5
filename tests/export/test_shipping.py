import pytest
import torch

from taer_brain import ModelError
from taer_brain.engines.eager import Eager
from taer_brain.engines.graph import Graph
from taer_brain.export import shipping
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import SHIPPED, WEIGHTS_FILE, graph_file
from tests.support import LIVE, error_db, hiss, save_model


def test_a_large_model_keeps_its_weights_once(tmp_path):
    save_model(tmp_path / "run", "MaskNet", causal=False, width=64)
    shipping.ship(tmp_path / "run", tmp_path / "shipped")
    model, x = storage.load(tmp_path / "shipped").model, hiss(3000, 1)
    assert error_db(Graph(tmp_path / "shipped" / graph_file(16000)).one_pass(x), Eager(model).one_pass(x)) < -80
    others = sum(path.stat().st_size for path in (tmp_path / "shipped").glob("graph*"))
    assert others < (tmp_path / "shipped" / WEIGHTS_FILE).stat().st_size / 2


def test_a_model_takes_the_top_band_of_another(tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "_save_graphs", lambda *arguments: None)
    own = save_model(tmp_path / "run").state_dict()
    shipping.ship(tmp_path / "run", tmp_path / "shipped", SHIPPED / LIVE)
    found, donor = (storage.load(folder).model.state_dict() for folder in (tmp_path / "shipped", SHIPPED / LIVE))
    torch.testing.assert_close(found, own | {key: value for key, value in donor.items() if "top_band" in key})
    with pytest.raises(ModelError, match="has no top band"):
        shipping.ship(tmp_path / "run", tmp_path / "other", tmp_path / "run")


def test_a_graph_of_earlier_weights_is_never_left_beside_new_ones(tmp_path):
    save_model(tmp_path / "run")
    save_model(tmp_path / "shipped", order=0)
    (tmp_path / "shipped" / graph_file(48000)).touch()
    with pytest.raises(ModelError, match="lacks that rate"):
        shipping.ship(tmp_path / "run", tmp_path / "shipped")
    assert storage.load(tmp_path / "shipped").model.order == 0
