# This run's settings. Give the file to its recipe to resume or repeat the run.
seed: 0
__set_seed: !apply:torch.manual_seed
- !ref '<seed>'
data:
  name: dns-demo
  channels: 1
  causal: true
output_folder: /experiments/taer
preset: ours
presets:
  ours:
    polar_input: true
    mask_orders: true
    loss: !new:taer_brain.training.losses.ListeningLoss
      snr_weight: 0.05
      perceptual_weight: 0.03
      envelope_weight: 0.8
    muon: true
    lr: 0.002
    schedule: decay
    batch_size: 4
    segment_seconds: 2.0
    max_grad_norm: 1.0
    cut_share: 0.125
  paper:
    polar_input: false
    mask_orders: false
    loss: !new:taer_brain.training.losses.SpectrumLoss {}
    muon: false
    lr: 0.0005
    schedule: plateau
    batch_size: 6
    segment_seconds: 8.0
    max_grad_norm: 5.0
    cut_share: 0.0
chosen: !applyref:operator.getitem
- !ref '<presets>'
- !ref '<preset>'
order: 1
channels: !ref '<data[channels]>'
causal: !ref '<data[causal]>'
backbone: unet
separate_encoder: false
unet_blocks: true
activation: prelu
polar_input: !ref '<chosen[polar_input]>'
mask_orders: !ref '<chosen[mask_orders]>'
filter_and_sum: false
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
  filter_and_sum: !ref '<filter_and_sum>'
loss: !ref '<chosen[loss]>'
muon: !ref '<chosen[muon]>'
lr: !ref '<chosen[lr]>'
opt_class: !name:taer_brain.training.optimizers.MuonAdam
  lr: !ref '<lr>'
  muon: !ref '<muon>'
schedule: !ref '<chosen[schedule]>'
batch_size: 1
segment_seconds: 0.2
max_grad_norm: !ref '<chosen[max_grad_norm]>'
cut_share: !ref '<chosen[cut_share]>'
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
init: null
train_only: null
brain_class: null
cache_folder: null
code_folder: null
keep_checkpoints: 1
ckpt_interval_minutes: 5
num_workers: 0
fast_kernels: false
jobs: 1
trust: false
pretrained: null
metrics:
- si_snr
asr_model: facebook/wav2vec2-base-960h
wer_reference: recogniser
transcripts: null
test_order: null
wiener: false
submission: false
examples: 0
corpus: DNS Challenge 2020
data_folder: null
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
