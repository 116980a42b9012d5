format_version: 1
corpus: VoiceBank+DEMAND
data_folder: null
channels: 1
causal: true
prepare: !name:taer_brain.corpora.voicebank.prepare {}
write_demo: !name:taer_brain.corpora.demo.voicebank {}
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
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: 0.012
  perceptual_weight: 0.15
  envelope_weight: 0.8
optimizers: !name:taer_brain.training.optimizers.muon {}
lr: 0.05
schedule: decay
batch_size: 3
segment_seconds: 0.3
max_grad_norm: 1.0
cut_share: 0.125
seed: 0
number_of_epochs: 2
max_minutes: null
max_steps: null
decay_share: 0.5
max_data_hours: null
init: null
processes: 1
examples: 12
debug: false
precision: fp32
grad_accumulation_factor: 1
