# `--dereverb`. Behind an echo a model cannot know the dry voice's phase. With the usual values it then turns speech in
# real rooms down by 11 dB, and makes it duller.
level_weight: 0.03
complex_share: 0.1
