# The run that made these weights. To repeat it: tools/rebuild.sh WORK this/file
seed: 7
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
output_folder: taerband-focus
order: 3
channels: 1
causal: true
width: 40
full_width: 128
taps: 2
filter_and_sum: false
full_band: true
detect_speech: true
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
  look_ahead: !ref '<look_ahead>'
  beams: !ref '<beams>'
  both_ways: !ref '<both_ways>'
  late_order: !ref '<late_order>'
  nearest: !ref '<nearest>'
snr_weight: 0.012
perceptual_weight: 0.23
envelope_weight: 2.0
complex_share: 0.3
level_weight: 0.01
lost_voice_weight: 0.4
loss: !new:taer_brain.training.losses.ListeningLoss
  snr_weight: !ref '<snr_weight>'
  perceptual_weight: !ref '<perceptual_weight>'
  envelope_weight: !ref '<envelope_weight>'
  complex_share: !ref '<complex_share>'
  level_weight: !ref '<level_weight>'
  lost_voice_weight: !ref '<lost_voice_weight>'
lr: 0.0015
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
schedule: decay
batch_size: 12
segment_seconds: 2.5
max_grad_norm: 1.0
cut_share: 0.15
number_of_epochs: 1000000000
max_minutes: null
max_steps: 3000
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
decay_share: 0.6
train_only: null
keep_checkpoints: 1
ckpt_interval_minutes: 3.0
cuda_graph: false
max_data_hours: null
brain_class: null
init: taerband
heard:
- dev-clean
- train-clean-100
- train-clean-5
cache_folder: cache
speech_folder: data/speech/train
noise_folder: data/noise/train
valid_speech_folder: data/speech/valid/read
valid_noise_folder: data/noise/valid
valid_share: 0.05
speech_weights:
  read: 60.0
  learners: 12.0
  full_band: 3.0
  languages: 3.0
  devices: 1.0
  laughter: 0.5
  common_voice: 15.0
  sung: 1.0
  singer: 0.5
  shrill: 0.5
  cries: 0.5
noise_weights:
  events: 47.0
  pitched: 4.0
  full_band_events: 3.0
  scenes: 28.0
  music: 3.0
  typing: 2.0
  instruments: 7.0
  barks: 4.0
  orchestra: 2.0
min_speech_range_db: 33.0
snr_db_range:
- -5.0
- 27.0
noise_only_share: 0.0
song_share: 0.015
laugh_share: 0.025
whisper_share: 0.01
reverb_share: 0.3
thin_share: 0.03
fricative_share: 0.18
intrusion_share: 0.04
room_tone_share: 0.85
long_pause_share: 0.15
measured_share: 0.5
far_share: 0.45
echo_share: 0.0
dereverb: false
clean_share: 0.1
rumble_share: 0.1
whine_share: 0.04
hum_share: 0.05
hiss_share: 0.03
machine_share: 0.12
instrument_share: 0.04
mute_share: 0.04
band_limit_share: 0.15
clipping_share: 0.02
codec_share: 0.015
rounding_share: 0.12
response_folder: data/rooms/train
valid_response_folder: data/rooms/valid
steps_per_epoch: 500
long_scene_share: 0.45
longest_scene_seconds: 50.0
unmute_share: 0.1
waiting_share: 0.05
sample_rate: 16000
valid_scenes: 24
valid_scene_seconds: 16.0
corpus: simulated calls from the user's folders
precision: bf16
late_order: true
nearest: true
others_share: 0.65
init_sha256: d41e1608f4839257c7b94825b482b2953d0665d62f1c4b3ecc6033701082323f
