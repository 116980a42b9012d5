# This run's settings. Give the file to its recipe to resume or repeat the run.
seed: 0
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
data:
  name: folders
  channels: 1
  causal: true
output_folder: /experiments/tuned
order: 1
channels: 1
causal: false
filter_and_sum: false
model: !new:taer_brain.models.TaErLite
  order: !ref '<order>'
  channels: !ref '<channels>'
  causal: !ref '<causal>'
  polar_input: true
  mask_orders: true
  filter_and_sum: !ref '<filter_and_sum>'
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: !ref '<snr_weight>'
  perceptual_weight: !ref '<perceptual_weight>'
  envelope_weight: !ref '<envelope_weight>'
lr: 0.006
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
schedule: decay
batch_size: 2
segment_seconds: 0.4
max_grad_norm: 1.0
cut_share: 0.125
number_of_epochs: 1000000000
max_minutes: null
max_steps: 1
valid_metrics:
- si_snr
valid_interval_steps: null
best_metric: loss
average_checkpoints: 1
tensorboard: false
lr_annealing: null
augmenter: null
pair_augmenter: null
fast_kernels: false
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
max_data_hours: null
decay_share: 0.5
init: /experiments/taerlite/model
train_only: null
brain_class: null
cache_folder: null
code_folder: null
keep_checkpoints: 1
ckpt_interval_minutes: 5
num_workers: 0
jobs: null
trust: false
pretrained: null
metrics:
- wb_pesq
- stoi
- si_snr
asr_model: facebook/wav2vec2-base-960h
wer_reference: transcripts
transcripts: null
test_order: null
wiener: false
submission: false
examples: 5
corpus: the user's folders
speech_folder: /experiments/sources/speech
noise_folder: /experiments/sources/noise
valid_speech_folder: null
valid_noise_folder: null
clean_folder: null
noisy_folder: null
valid_share: 0.05
train_manifest: null
valid_manifest: null
test_manifest: null
data_folder: null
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
