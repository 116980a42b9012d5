# The top band is that of taerband-dry.
# The run that made these weights. To repeat it: tools/rebuild.sh WORK this/file
# It was first budgeted at 5,000 steps and then resumed, so its rate fell to zero there once. A repeat has no such dip.
seed: 5
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
output_folder: taer-dry
snr_weight: 0.005
perceptual_weight: 0.22
envelope_weight: 4.0
complex_share: 0.1
level_weight: 0.03
lost_voice_weight: 0.2
preset: ours
order: 3
channels: 1
causal: false
backbone: unet
separate_encoder: false
unet_blocks: true
activation: prelu
polar_input: true
mask_orders: true
phase_input: true
centred: true
filter_and_sum: false
full_band: false
model: !new:taer_brain.models.TaEr
  order: !ref '<order>'
  channels: !ref '<channels>'
  causal: !ref '<causal>'
  backbone: !ref '<backbone>'
  separate_encoder: !ref '<separate_encoder>'
  unet_blocks: !ref '<unet_blocks>'
  activation: !ref '<activation>'
  polar_input: !ref '<polar_input>'
  mask_orders: !ref '<mask_orders>'
  phase_input: !ref '<phase_input>'
  centred: !ref '<centred>'
  filter_and_sum: !ref '<filter_and_sum>'
  full_band: !ref '<full_band>'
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
batch_size: 4
segment_seconds: 2.5
max_grad_norm: 1.0
cut_share: 0.02
number_of_epochs: 1000000000
max_minutes: null
max_steps: 14400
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
init: taer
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
  read: 69.0
  learners: 7.0
  full_band: 6.0
  languages: 5.0
  devices: 1.0
  laughter: 2.0
  common_voice: 0.0
  sung: 3.0
  singer: 1.0
  shrill: 3.0
  cries: 3.0
noise_weights:
  events: 46.0
  pitched: 6.0
  full_band_events: 3.0
  scenes: 29.0
  music: 3.0
  typing: 2.0
  instruments: 5.0
  barks: 3.0
  orchestra: 3.0
min_speech_range_db: 33.0
snr_db_range:
- 0.0
- 35.0
noise_only_share: 0.0
song_share: 0.03
laugh_share: 0.03
whisper_share: 0.02
reverb_share: 0.8
thin_share: 0.03
fricative_share: 0.06
intrusion_share: 0.04
room_tone_share: 0.85
long_pause_share: 0.02
measured_share: 0.5
far_share: 0.4
echo_share: 0.15
dereverb: true
clean_share: 0.15
rumble_share: 0.1
whine_share: 0.04
hum_share: 0.04
hiss_share: 0.03
machine_share: 0.12
instrument_share: 0.02
mute_share: 0.05
band_limit_share: 0.08
clipping_share: 0.02
codec_share: 0.015
rounding_share: 0.12
response_folder: data/rooms/train
valid_response_folder: data/rooms/valid
steps_per_epoch: 500
long_scene_share: 0.0
longest_scene_seconds: 2.5
unmute_share: 0.0
waiting_share: 0.0
sample_rate: 16000
valid_scenes: 16
valid_scene_seconds: 6.0
corpus: simulated calls from the user's folders
precision: bf16
init_sha256: 75b127296a3f9d4a3ccea26ee06611d127b8e8cc6d385b02999e49ad8b719183
