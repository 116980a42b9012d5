"""The shipped weights of the paper's models."""

import json

import numpy as np
import pytest
import torch

from taer_brain.corpora import demo
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import SHIPPED, WEIGHTS_FILE
from tests.support import si_snr, write

each_model = pytest.mark.parametrize("name", ["taer", "taerlite"])


@each_model
def test_the_orders_clean_better_than_the_gain_alone_on_average(name):
    gains = []
    for voice in ("cori", "john", "ljspeech"):
        clean = next(demo.utterances(voice))[1][:32000]
        noisy = clean + demo.noise(voice, len(clean))
        outputs = [enhance(noisy, model=name, order=order) for order in (3, 0)]
        gains.append([si_snr(output, clean) - si_snr(noisy, clean) for output in outputs])
    whole, gain_alone = np.mean(gains, 0)
    assert whole > gain_alone > 0


@each_model
def test_the_weights_are_stored_in_half_precision(name):
    assert {tensor.dtype for tensor in torch.load(SHIPPED / name / WEIGHTS_FILE).values()} == {torch.float16}


def test_taerlite_streams(noisy):
    model, audio = load_model("taerlite"), noisy[:8000]
    stream = Stream(model=model)
    blocks = [*map(stream.process, np.split(audio, 10)), stream.flush()]
    np.testing.assert_allclose(np.concatenate(blocks), enhance(audio, model=model), atol=1e-4)


@each_model
def test_training_starts_from_the_name_and_tests_it(taer, tmp_path, name, clean, noisy):
    for split, start in (("train", 8000), ("valid", 12000), ("test", 16000)):
        pair = {"noisy_wav": noisy, "clean_wav": clean}
        files = {key: str(write(tmp_path / split / f"{key}.wav", x[start : start + 4000])) for key, x in pair.items()}
        write(tmp_path / f"{split}.json", json.dumps({split: files}))
    data = [word for split in ("train", "valid", "test") for word in (f"--{split}", tmp_path / f"{split}.json")]
    data += ["--metrics", "si_snr", "--jobs", 1]

    status, printed = taer("train", *data, "-o", tmp_path / "run", "--init", name, "--lr", 1e-9, "--max_steps", 1)
    assert status == 0, printed
    trained, shipped = (storage.load(folder).model for folder in (tmp_path / "run/model", SHIPPED / name))
    torch.testing.assert_close(trained.state_dict(), shipped.state_dict(), rtol=0, atol=1e-6)

    status, printed = taer("train", *data, "-o", tmp_path / "scored", "--test_only", "--pretrained", name)
    assert status == 0, printed
    results = [json.loads((tmp_path / run / "results.json").read_text())["mean"] for run in ("run", "scored")]
    assert results[0] == pytest.approx(results[1], abs=0.01)
