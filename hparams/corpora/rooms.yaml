# Your speech and noise as B-format recordings in simulated rooms, for `taer train --rooms`.
corpus: simulated rooms from the user's folders
channels: 4
causal: True

speech_folder: null
noise_folder: null
valid_speech_folder: null  # without these two, valid_share of the speakers and noises is held out
valid_noise_folder: null
valid_share: 0.05
speech_weights: null  # how often each folder directly under --speech is drawn, as in "{read: 4, children: 1}"
noise_weights: null
min_speech_range_db: 0.0  # leave out speech whose pauses lie less than this below its loud parts

train_mixtures: 4000  # per epoch, each in a new room
valid_mixtures: 48
rt60_range: [0.2, 1.2]  # seconds, at 500 Hz
distance_range: [0.5, 5.0]  # metres
snr_db_range: [-5, 15]

diffuse_share: 0.85  # of the scenes have a diffuse noise, beside up to two point sources
moving_share: 0.3  # of those sources move
quiet_share: 0.1  # of the scenes have up to 25 dB less noise
second_talker_share: 0.15  # have a second talker, who takes over from another place
noise_only_share: 0.02

shares:
    diffuse_share: !ref <diffuse_share>
    moving_share: !ref <moving_share>
    quiet_share: !ref <quiet_share>
    second_talker_share: !ref <second_talker_share>
    noise_only_share: !ref <noise_only_share>
prepare: !name:taer_brain.corpora.rooms.prepare
