import numpy as np
import pytest
import torch

from taer_brain import models
from taer_brain.evaluation.metrics import Signals
from tests.support import hiss

OURS = {"polar_input": True, "mask_orders": True}


@pytest.mark.parametrize(
    ("name", "settings"),
    [("TaEr", {}), ("TaEr", OURS), ("TaEr", {"backbone": "transformer"}), ("TaErLite", OURS), ("MaskNet", {})],
)
@torch.no_grad()
def test_an_untrained_model_leaves_speech_as_intelligible_as_it_was(clean, name, settings):
    torch.manual_seed(0)
    speech = clean[8000:28000]
    noisy = speech + hiss(len(speech)) / 2
    output = getattr(models, name)(**settings)(torch.from_numpy(noisy)[None])[0].numpy()
    assert np.std(output) > 0.3 * np.std(noisy)
    assert Signals(output, speech).stoi == pytest.approx(Signals(noisy, speech).stoi, abs=0.01)


@pytest.mark.parametrize("name", ["TaEr", "TaErLite"])
def test_our_forms_keep_the_papers_layers_and_sizes(name):
    paper, ours = (getattr(models, name)(order=1, **settings).state_dict() for settings in ({}, OURS))
    assert {key: value.shape for key, value in ours.items()} == {key: value.shape for key, value in paper.items()}
