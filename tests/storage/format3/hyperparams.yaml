# This run's settings. Give the file to its recipe to resume or repeat the run.
seed: 0
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
output_folder: /experiments/run
order: 1
channels: 1
causal: false
width: 4
full_width: 4
taps: 2
filter_and_sum: false
full_band: false
detect_speech: false
both_ways: false
look_ahead: 0
beams: 0
model: !new:taer_brain.models.TaErBand
  order: !ref '<order>'
  channels: !ref '<channels>'
  causal: !ref '<causal>'
  width: !ref '<width>'
  full_width: !ref '<full_width>'
  taps: !ref '<taps>'
  filter_and_sum: !ref '<filter_and_sum>'
  full_band: !ref '<full_band>'
  detect_speech: !ref '<detect_speech>'
  both_ways: !ref '<both_ways>'
  look_ahead: !ref '<look_ahead>'
  beams: !ref '<beams>'
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
complex_share: 0.3
level_weight: 0.0
lost_voice_weight: 0.0
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: !ref '<snr_weight>'
  perceptual_weight: !ref '<perceptual_weight>'
  envelope_weight: !ref '<envelope_weight>'
  complex_share: !ref '<complex_share>'
  level_weight: !ref '<level_weight>'
  lost_voice_weight: !ref '<lost_voice_weight>'
lr: 0.006
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
schedule: decay
batch_size: 2
segment_seconds: 0.3
max_grad_norm: 1.0
cut_share: 0.125
number_of_epochs: 1000000000
max_minutes: null
max_steps: 2
valid_metrics:
- si_snr
valid_interval_steps: null
best_metric: loss
average_checkpoints: 1
tensorboard: false
lr_annealing: null
augmenter: null
pair_augmenter: null
modules:
  model: !ref '<model>'
blueprint: !applyref:taer_brain.tagged_yaml.source_of
- !ref '<model>'
epoch_counter: !new:speechbrain.utils.epoch_loop.EpochCounter
  limit: !ref '<number_of_epochs>'
checkpointer: !new:taer_brain.training.checkpoints.AtomicCheckpointer
  checkpoints_dir: !ref '<output_folder>/save'
  recoverables:
    model: !ref '<model>'
    counter: !ref '<epoch_counter>'
train_logger: !new:speechbrain.utils.train_logger.FileTrainLogger
  save_file: !ref '<output_folder>/train_log.txt'
  precision: 4
decay_share: 0.5
train_only: null
code_folder: null
keep_checkpoints: 1
ckpt_interval_minutes: 5.0
jobs: 1
max_data_hours: null
brain_class: null
init: null
cache_folder: null
num_workers: null
pretrained: null
metrics:
- si_snr
asr_model: facebook/wav2vec2-base-960h
wer_reference: transcripts
transcripts: null
test_order: null
wiener: false
submission: false
examples: 0
encoding: null
data_folder: null
corpus: VoiceBank+DEMAND
