"""Train with a Brain of your own: python examples/train_own_brain.py hparams/taerband.yaml TRAIN VALID OUTPUT

TRAIN and VALID are SpeechBrain JSON manifests whose entries have `noisy_wav` and `clean_wav`, at 16 kHz.
"""

import sys
from typing import Any

import speechbrain as sb
from hyperpyyaml import load_hyperpyyaml
from speechbrain.dataio.dataio import read_audio
from speechbrain.dataio.dataset import DynamicItemDataset
from speechbrain.nnet.losses import l1_loss
from torch import Tensor

from taer_brain import TaErBrain


class MyBrain(TaErBrain):
    def compute_objectives(self, predictions: Any, batch: Any, stage: sb.Stage) -> Tensor:
        clean, lengths = batch.clean_sig
        extra = l1_loss(predictions.waveform(clean.shape[1]), clean, lengths)
        return super().compute_objectives(predictions, batch, stage) + 10 * extra


def pairs(manifest: str) -> DynamicItemDataset:
    dataset = DynamicItemDataset.from_json(manifest)
    dataset.add_dynamic_item(read_audio, takes="noisy_wav", provides="noisy_sig")
    dataset.add_dynamic_item(read_audio, takes="clean_wav", provides="clean_sig")
    dataset.set_output_keys(["id", "noisy_sig", "clean_sig"])
    return dataset


def train(model_file: str, train_manifest: str, valid_manifest: str, output: str, epochs: int = 10) -> dict[str, float]:
    with open(model_file, encoding="utf-8") as file:
        hparams = load_hyperpyyaml(file, {"output_folder": output, "number_of_epochs": epochs})
    brain = MyBrain(
        modules=hparams["modules"],
        opt_class=hparams["opt_class"],
        hparams=hparams,
        checkpointer=hparams["checkpointer"],
    )
    brain.fit(
        hparams["epoch_counter"],
        pairs(train_manifest),
        pairs(valid_manifest),
        train_loader_kwargs={"batch_size": hparams["batch_size"], "shuffle": True},
    )
    brain.evaluate(pairs(valid_manifest), min_key="loss")
    return brain.stats


if __name__ == "__main__":
    print(train(sys.argv[1], sys.argv[2], sys.argv[3], sys.argv[4]))
