"""Fine-tune the front end through a recogniser's CTC loss: python examples/asr_finetune.py MANIFEST OUTPUT

MANIFEST is a SpeechBrain JSON file whose entries have `noisy_wav`, at 16 kHz, and `words`. No clean speech is needed.
"""

import sys

import torch
from speechbrain.dataio.dataio import read_audio
from speechbrain.dataio.dataset import DynamicItemDataset
from transformers import AutoModelForCTC, AutoTokenizer

from taer_brain import FrontEnd


def finetune(manifest: str, output: str, epochs: int = 3, model: str = "facebook/wav2vec2-base-960h") -> list[float]:
    """Returns each epoch's mean loss. To train the recogniser too, unfreeze it and give it to the optimiser."""
    dataset = DynamicItemDataset.from_json(manifest)
    dataset.add_dynamic_item(read_audio, takes="noisy_wav", provides="sig")
    dataset.set_output_keys(["sig", "words"])
    tokenizer = AutoTokenizer.from_pretrained(model)
    recogniser = AutoModelForCTC.from_pretrained(model, ctc_loss_reduction="mean").requires_grad_(False)
    front_end = FrontEnd().requires_grad_()
    optimizer = torch.optim.Adam(front_end.parameters(), lr=1e-4)

    means = []
    for _ in range(epochs):
        losses = []
        for index in torch.randperm(len(dataset)).tolist():
            item = dataset[index]
            enhanced = front_end(item["sig"][None])
            normalised = (enhanced - enhanced.mean()) / (enhanced.std() + 1e-7)  # as wav2vec2 was trained
            labels = tokenizer(item["words"].upper(), return_tensors="pt").input_ids
            loss = recogniser(normalised, labels=labels).loss
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(front_end.parameters(), 1.0, error_if_nonfinite=True)
            optimizer.step()
            losses.append(loss.item())
        means.append(sum(losses) / len(losses))
    front_end.save(output)
    return means


if __name__ == "__main__":
    print("CTC loss by epoch:", *(f"{loss:.3f}" for loss in finetune(sys.argv[1], sys.argv[2])))
