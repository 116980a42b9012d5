format_version: 1
sample_rate: 16000
sample_rates:
- 16000
hop_seconds: 0.01
delay_seconds: 0.01
model: !new:taer_brain.models.TaErBand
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
modules:
  enhance_model: !new:taer_brain.models.plain.WithSpectrum
    model: !ref '<model>'
    channels: 1
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
  loadables:
    enhance_model: !ref '<model>'
