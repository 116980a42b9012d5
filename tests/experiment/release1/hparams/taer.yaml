# TaEr as in the paper. This file does not load alone: a recipe joins it with corpora/<corpus>.yaml and training.yaml.
order: 3
backbone: unet  # the zero-order module: unet, transformer or conformer
separate_encoder: False
unet_blocks: True
activation: prelu  # or elu
filter_and_sum: False  # ours: complex weights per microphone and bin in the zero-order term

model: !new:taer_brain.models.TaEr
    order: !ref <order>
    channels: !ref <channels>
    causal: !ref <causal>
    backbone: !ref <backbone>
    separate_encoder: !ref <separate_encoder>
    unet_blocks: !ref <unet_blocks>
    activation: !ref <activation>
    filter_and_sum: !ref <filter_and_sum>

# The paper: Adam, halved after two epochs without a lower validation loss.
loss: !new:taer_brain.training.losses.SpectrumLoss
optimizers: !name:taer_brain.training.optimizers.adam
lr: 0.0005
schedule: plateau  # or decay
batch_size: 6  # per process
segment_seconds: 8.0
max_grad_norm: 5.0
cut_share: 0.0  # the share of examples trained with the series cut at a lower order
