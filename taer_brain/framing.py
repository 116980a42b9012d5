"""The sample rate and frame sizes that every model shares."""

RATE = 16000
HOP = 160
WINDOW = 2 * HOP
BINS = WINDOW // 2 + 1
FRAMES_PER_SECOND = RATE // HOP

# A 20 ms window has 50 Hz bins at any rate, so a full-band model takes all of these as they are.
FULL_BAND_RATES = (16000, 24000, 32000, 44100, 48000)
FULL_BINS = max(FULL_BAND_RATES) // FRAMES_PER_SECOND + 1
# What a model that looks ahead sees of a long file at a time.
WINDOW_SECONDS, OVERLAP_SECONDS = 12.0, 2.0
LATE_HOPS = 2  # that a late order waits for
