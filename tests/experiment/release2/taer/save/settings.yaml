format_version: 2
seed: 0
__set_seed: !apply:torch.manual_seed
- 0
preset: ours
order: 1
channels: 1
causal: true
backbone: unet
separate_encoder: false
unet_blocks: true
activation: prelu
polar_input: true
mask_orders: true
filter_and_sum: false
model: &id001 !new:taer_brain.models.TaEr
  order: 1
  channels: 1
  causal: true
  backbone: unet
  separate_encoder: false
  unet_blocks: true
  activation: prelu
  polar_input: true
  mask_orders: true
  filter_and_sum: false
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: 0.05
  perceptual_weight: 0.03
  envelope_weight: 0.8
muon: true
lr: 0.002
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: 0.002
  muon: true
schedule: decay
batch_size: 1
segment_seconds: 0.2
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
corpus: DNS Challenge 2020
train_mixtures: 24
valid_mixtures: 1
valid_share: 0.02
clip_seconds: 1
snr_db_range:
- -5
- 15
test_condition: no_reverb
prepare: !name:taer_brain.corpora.dns.prepare {}
write_demo: !name:taer_brain.corpora.demo.dns {}
demo_folders:
  data_folder: .
precision: fp32
grad_accumulation_factor: 1
max_grad_norm: 1.0
debug: false
training audio: 19 files with 1226878 samples
training examples: 24
