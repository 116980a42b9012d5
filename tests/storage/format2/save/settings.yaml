format_version: 2
seed: 0
__set_seed: !apply:torch.manual_seed
- 0
order: 1
channels: 1
causal: true
width: 4
full_width: 4
taps: 2
filter_and_sum: false
full_band: false
detect_speech: false
both_ways: false
look_ahead: 0
beams: 0
model: &id001 !new:taer_brain.models.TaErBand
  order: 1
  channels: 1
  causal: true
  width: 4
  full_width: 4
  taps: 2
  filter_and_sum: false
  full_band: false
  detect_speech: false
  both_ways: false
  look_ahead: 0
  beams: 0
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: 0.012
  perceptual_weight: 0.15
  envelope_weight: 0.8
lr: 0.05
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: 0.05
schedule: decay
batch_size: 2
segment_seconds: 0.3
cut_share: 0.125
best_metric: loss
lr_annealing: null
augmenter: null
pair_augmenter: null
modules:
  model: *id001
epoch_counter: &id002 !new:speechbrain.utils.epoch_loop.EpochCounter
  limit: free
checkpointer: !new:taer_brain.training.checkpoints.AtomicCheckpointer
  checkpoints_dir: free/save
  recoverables:
    model: *id001
    counter: *id002
train_logger: !new:speechbrain.utils.train_logger.FileTrainLogger
  save_file: free/train_log.txt
  precision: 4
max_data_hours: null
decay_share: 0.5
train_only: null
brain_class: null
corpus: VoiceBank+DEMAND
prepare: !name:taer_brain.corpora.voicebank.prepare {}
write_demo: !name:taer_brain.corpora.demo.voicebank {}
demo_folders:
  data_folder: .
precision: fp32
grad_accumulation_factor: 1
max_grad_norm: 1.0
debug: false
training audio: 24 files with 3329268 samples
training examples: 12
