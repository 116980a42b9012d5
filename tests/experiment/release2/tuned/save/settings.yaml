format_version: 2
seed: 0
__set_seed: !apply:torch.manual_seed
- 0
order: 1
channels: 1
causal: false
filter_and_sum: false
model: &id001 !new:taer_brain.models.TaErLite
  order: 1
  channels: 1
  causal: false
  polar_input: true
  mask_orders: true
  filter_and_sum: false
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: 0.012
  perceptual_weight: 0.15
  envelope_weight: 0.8
lr: 0.006
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: 0.006
schedule: decay
batch_size: 2
segment_seconds: 0.4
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
corpus: the user's folders
valid_share: 0.05
train_mixtures: 10000
valid_mixtures: 1
speech_weights: null
noise_weights: null
min_speech_range_db: 0.0
snr_db_range:
- -5
- 25
clean_share: 0.04
noise_only_share: 0.02
reverb_share: 0.15
band_limit_share: 0.08
clipping_share: 0.02
room_tone_share: 0.85
rounding_share: 0.0
prepare: !name:taer_brain.corpora.folders.prepare {}
precision: fp32
grad_accumulation_factor: 1
max_grad_norm: 1.0
debug: false
training audio: 35 files with 2093869 samples
training examples: 10000
