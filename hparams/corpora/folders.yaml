# Your own folders or manifests, for `taer train`.
corpus: the user's folders
channels: 1
causal: True

speech_folder: null
noise_folder: null
valid_speech_folder: null  # without these two, valid_share of the speakers and noises is held out
valid_noise_folder: null
clean_folder: null
noisy_folder: null
valid_share: 0.05

train_manifest: null  # pairs in SpeechBrain's JSON or CSV, or a Kaldi folder
valid_manifest: null
test_manifest: null
data_folder: null  # where their relative paths and {data_root} start; by default beside each manifest

# Mixing. A share is the chance that an example gets that treatment.
train_mixtures: 10000  # per epoch
valid_mixtures: 200
speech_weights: null  # how often each folder directly under --speech is drawn, as in "{read: 4, children: 1}"
noise_weights: null
min_speech_range_db: 0.0  # leave out speech whose pauses lie less than this below its loud parts
snr_db_range: [-5, 25]
clean_share: 0.04
noise_only_share: 0.02
reverb_share: 0.15
band_limit_share: 0.08
clipping_share: 0.02
room_tone_share: 0.85  # a faint floor that the target keeps, so that pauses are not gated to silence
rounding_share: 0.0  # the input gets the rounding noise of a very quiet 16-bit file

prepare: !name:taer_brain.corpora.folders.prepare
