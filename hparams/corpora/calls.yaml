# Your speech and noise as simulated calls, for `taer train --calls`. The model's state is carried through each scene.
corpus: simulated calls from the user's folders
channels: 1
causal: True

speech_folder: null
noise_folder: null
valid_speech_folder: null  # without these two, valid_share of the speakers and noises is held out
valid_noise_folder: null
valid_share: 0.05
speech_weights: null  # how often each folder directly under --speech is drawn, as in "{read: 4, children: 1}"
noise_weights: null
min_speech_range_db: 0.0  # leave out speech whose pauses lie less than this below its loud parts

sample_rate: 16000  # 48000 trains the gains above 8 kHz, and nothing else
snr_db_range: [-5, 30]
long_scene_share: 0.1  # the other scenes last one to three segments
longest_scene_seconds: 80.0
steps_per_epoch: 1000
valid_scenes: 24
valid_scene_seconds: 30.0

# A share is the chance that a talker's turn,
song_share: 0.07
laugh_share: 0.02
whisper_share: 0.02
reverb_share: 0.15
room_tone_share: 0.85  # a faint floor that the target keeps, so that pauses are not gated to silence
long_pause_share: 0.09
# a background,
clean_share: 0.06
rumble_share: 0.1
whine_share: 0.04
hiss_share: 0.03
machine_share: 0.12  # a synthetic horn, siren, motor or bell, in place of each recording
# or a scene gets that treatment.
unmute_share: 0.3  # it starts after some seconds of digital silence
waiting_share: 0.25  # or else after 4 to 14 s of its noise, which spares the first word after a pause
mute_share: 0.1  # for each eight seconds
band_limit_share: 0.08
clipping_share: 0.02
codec_share: 0.03
rounding_share: 0.12  # the rounding noise of a very quiet 16-bit file

shares:
    song_share: !ref <song_share>
    laugh_share: !ref <laugh_share>
    whisper_share: !ref <whisper_share>
    reverb_share: !ref <reverb_share>
    room_tone_share: !ref <room_tone_share>
    long_pause_share: !ref <long_pause_share>
    clean_share: !ref <clean_share>
    rumble_share: !ref <rumble_share>
    whine_share: !ref <whine_share>
    hiss_share: !ref <hiss_share>
    machine_share: !ref <machine_share>
    mute_share: !ref <mute_share>
    band_limit_share: !ref <band_limit_share>
    clipping_share: !ref <clipping_share>
    codec_share: !ref <codec_share>
    rounding_share: !ref <rounding_share>
prepare: !name:taer_brain.corpora.calls.prepare
brain_class: !name:taer_brain.training.calls.CallBrain
