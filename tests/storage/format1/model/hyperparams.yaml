format_version: 1
sample_rate: 16000
model: !new:taer_brain.models.TaErBand
  order: 1
  channels: 1
  causal: true
  width: 4
  full_width: 4
  taps: 2
  filter_and_sum: false
modules:
  enhance_model: !ref '<model>'
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
  loadables:
    enhance_model: !ref '<model>'
