# The last stage that trained these weights. To run it: tools/rebuild.sh WORK this/file
# The weights that it started from were not kept, so `init` names its own result.
# It was budgeted in minutes, and its steps were not recorded.
seed: 3
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
output_folder: taerlite
snr_weight: 0.04
perceptual_weight: 0.18
envelope_weight: 2.0
complex_share: 0.3
level_weight: 0.0
lost_voice_weight: 0.0
preset: ours
order: 3
channels: 1
causal: true
polar_input: true
mask_orders: true
phase_input: true
filter_and_sum: false
model: !new:taer_brain.models.TaErLite
  order: !ref '<order>'
  channels: !ref '<channels>'
  causal: !ref '<causal>'
  polar_input: !ref '<polar_input>'
  mask_orders: !ref '<mask_orders>'
  phase_input: !ref '<phase_input>'
  filter_and_sum: !ref '<filter_and_sum>'
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: !ref '<snr_weight>'
  perceptual_weight: !ref '<perceptual_weight>'
  envelope_weight: !ref '<envelope_weight>'
  complex_share: !ref '<complex_share>'
  level_weight: !ref '<level_weight>'
  lost_voice_weight: !ref '<lost_voice_weight>'
muon: true
lr: 0.001
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
  muon: !ref '<muon>'
schedule: decay
batch_size: 16
segment_seconds: 2.0
max_grad_norm: 1.0
cut_share: 0.06
number_of_epochs: 1000000000
max_minutes: 92.0
max_steps: null
valid_metrics:
- wb_pesq
- stoi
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
decay_share: 0.9
train_only: null
keep_checkpoints: 1
ckpt_interval_minutes: 5.0
cuda_graph: false
max_data_hours: null
brain_class: null
init: taerlite
heard:
- dev-clean
- train-clean-100
- train-clean-5
trust: false
cache_folder: cache
speech_folder: data/speech/train
noise_folder: data/noise/train
valid_speech_folder: data/speech/valid
valid_noise_folder: data/noise/valid
valid_share: 0.05
speech_weights:
  read: 83.0
  learners: 5.0
  full_band: 5.0
  languages: 4.0
  devices: 1.0
  laughter: 2.0
  common_voice: 0.0
  sung: 0.0
  singer: 0.0
  shrill: 0.0
  cries: 0.0
noise_weights:
  events: 45.0
  pitched: 14.0
  full_band_events: 4.0
  scenes: 30.0
  music: 4.0
  typing: 3.0
  instruments: 0.0
  barks: 0.0
  orchestra: 0.0
min_speech_range_db: 33.0
snr_db_range:
- -5.0
- 25.0
noise_only_share: 0.0
song_share: 0.03
laugh_share: 0.02
whisper_share: 0.02
reverb_share: 0.15
thin_share: 0.0
fricative_share: 0.05
intrusion_share: 0.03
room_tone_share: 0.85
long_pause_share: 0.09
measured_share: 0.5
far_share: 0.0
echo_share: 0.0
dereverb: false
clean_share: 0.06
rumble_share: 0.1
whine_share: 0.04
hum_share: 0.0
hiss_share: 0.03
machine_share: 0.12
instrument_share: 0.0
mute_share: 0.1
band_limit_share: 0.08
clipping_share: 0.02
codec_share: 0.03
rounding_share: 0.12
response_folder: null
valid_response_folder: null
steps_per_epoch: 500
long_scene_share: 0.02
longest_scene_seconds: 16.0
unmute_share: 0.05
waiting_share: 0.0
sample_rate: 16000
valid_scenes: 16
valid_scene_seconds: 6.0
corpus: simulated calls from the user's folders
precision: bf16
