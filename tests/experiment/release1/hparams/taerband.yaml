# TaErBand, which is ours. This file does not load alone: a recipe joins it with corpora/<corpus>.yaml and training.yaml.
order: 3
width: 40  # features per band
full_width: 128  # features of the full-band recurrence
taps: 2  # frames that each order's filter weighs
filter_and_sum: False  # complex weights per microphone and bin in the zero-order term

model: !new:taer_brain.models.TaErBand
    order: !ref <order>
    channels: !ref <channels>
    causal: !ref <causal>
    width: !ref <width>
    full_width: !ref <full_width>
    taps: !ref <taps>
    filter_and_sum: !ref <filter_and_sum>

snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
loss: !new:taer_brain.training.losses.ListeningLoss
    snr_weight: !ref <snr_weight>
    perceptual_weight: !ref <perceptual_weight>
    envelope_weight: !ref <envelope_weight>
optimizers: !name:taer_brain.training.optimizers.muon
lr: 0.006
schedule: decay  # or plateau
batch_size: 8  # per process
segment_seconds: 3.0
max_grad_norm: 1.0
cut_share: 0.125  # the share of examples trained with the series cut at a lower order
