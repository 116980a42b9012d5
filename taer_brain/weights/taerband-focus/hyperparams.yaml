format_version: 1
sample_rate: 16000
sample_rates:
- 16000
- 24000
- 32000
- 44100
- 48000
hop_seconds: 0.01
delay_seconds: 0.01
model: !new:taer_brain.models.TaErBand
  order: 3
  channels: 1
  causal: true
  width: 40
  full_width: 128
  taps: 2
  filter_and_sum: false
  full_band: true
  detect_speech: true
  look_ahead: 0
  beams: 0
  both_ways: false
  late_order: true
  nearest: true
modules:
  enhance_model: !new:taer_brain.models.plain.WithSpectrum
    model: !ref '<model>'
    channels: 1
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
  loadables:
    enhance_model: !ref '<model>'
