format_version: 1
corpus: DNS Challenge 2020
data_folder: null
channels: 1
causal: true
train_mixtures: 2
valid_mixtures: 4
valid_share: 0.02
clip_seconds: 4.0
snr_db_range:
- -5
- 15
test_condition: no_reverb
prepare: !name:taer_brain.corpora.dns.prepare {}
write_demo: !name:taer_brain.corpora.demo.dns {}
demo_folders:
  data_folder: .
order: 1
width: 4
full_width: 4
taps: 2
filter_and_sum: false
model: !new:taer_brain.models.TaErBand
  order: 1
  channels: 1
  causal: true
  width: 4
  full_width: 4
  taps: 2
  filter_and_sum: false
snr_weight: 0.003
perceptual_weight: 0.04
envelope_weight: 0.2
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: 0.003
  perceptual_weight: 0.04
  envelope_weight: 0.2
optimizers: !name:taer_brain.training.optimizers.muon {}
lr: 0.5
schedule: decay
batch_size: 2
segment_seconds: 0.3
max_grad_norm: 1.0
cut_share: 0.125
seed: 0
number_of_epochs: 3
max_minutes: null
max_steps: 2
decay_share: 0.5
max_data_hours: null
init: null
processes: 1
examples: 2
debug: false
precision: fp32
grad_accumulation_factor: 1
