# The last stage that trained these weights. To run it: tools/rebuild.sh WORK this/file
# The weights that it started from were not kept, so `init` names its own result.
# It was budgeted in minutes, and its steps were not recorded.
# It trained the band above 8 kHz alone.
seed: 0
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
output_folder: taerband-dry
order: 3
channels: 1
causal: true
width: 40
full_width: 128
taps: 2
filter_and_sum: false
full_band: true
detect_speech: true
both_ways: true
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
  look_ahead: !ref '<look_ahead>'
  beams: !ref '<beams>'
  both_ways: !ref '<both_ways>'
snr_weight: 0.012
perceptual_weight: 0.15
envelope_weight: 0.8
complex_share: 0.1
level_weight: 0.03
lost_voice_weight: 0.0
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: !ref '<snr_weight>'
  perceptual_weight: !ref '<perceptual_weight>'
  envelope_weight: !ref '<envelope_weight>'
  complex_share: !ref '<complex_share>'
  level_weight: !ref '<level_weight>'
  lost_voice_weight: !ref '<lost_voice_weight>'
lr: 0.003
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
schedule: decay
batch_size: 8
segment_seconds: 1.5
max_grad_norm: 1.0
cut_share: 0.02
number_of_epochs: 1000000000
max_minutes: 12.0
max_steps: null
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
decay_share: 0.9
train_only: null
keep_checkpoints: 1
ckpt_interval_minutes: 5.0
cuda_graph: false
max_data_hours: null
brain_class: null
init: taerband-dry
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
  read: 1.0
  learners: 0.0
  full_band: 4.0
  languages: 2.0
  devices: 4.0
  laughter: 0.0
  common_voice: 0.0
  sung: 0.0
  singer: 0.0
  shrill: 0.0
  cries: 0.0
noise_weights:
  events: 1.0
  pitched: 0.0
  full_band_events: 3.0
  scenes: 6.0
  music: 0.0
  typing: 1.0
  instruments: 0.0
  barks: 0.0
  orchestra: 0.0
min_speech_range_db: 33.0
snr_db_range:
- 0.0
- 35.0
noise_only_share: 0.0
song_share: 0.03
laugh_share: 0.02
whisper_share: 0.02
reverb_share: 0.75
thin_share: 0.0
fricative_share: 0.12
intrusion_share: 0.07
room_tone_share: 0.85
long_pause_share: 0.09
measured_share: 0.5
far_share: 0.3
echo_share: 0.0
dereverb: true
clean_share: 0.2
rumble_share: 0.1
whine_share: 0.4
hum_share: 0.0
hiss_share: 0.25
machine_share: 0.12
instrument_share: 0.06
mute_share: 0.1
band_limit_share: 0.08
clipping_share: 0.02
codec_share: 0.03
rounding_share: 0.12
response_folder: data/rooms/train
valid_response_folder: data/rooms/valid
steps_per_epoch: 500
long_scene_share: 0.0
longest_scene_seconds: 80.0
unmute_share: 0.3
waiting_share: 0.0
sample_rate: 48000
valid_scenes: 8
valid_scene_seconds: 8.0
corpus: simulated calls from the user's folders
precision: bf16
