"""What a simulated scene or room holds, and how often. These fields are the mixing flags of `taer train`."""

from typing import Annotated

from taer_brain.fields import Range, Settings, Share, range_within, setting


class SceneSettings(Settings):
    snr_db_range: Range = setting((-5, 30), "of each turn of a talker, against its background")
    noise_only_share: Share = setting(0, "of scenes have no talker")

    others_share: Share = setting(0, "of scenes have fainter talkers to remove; above zero, each scene has one caller")

    song_share: Share = setting(0.07, "of turns are sung")
    laugh_share: Share = setting(0.02, "of turns are laughter")
    whisper_share: Share = setting(0.02, "of turns are whispered")
    reverb_share: Share = setting(0.15, "of turns are heard in a room")
    thin_share: Share = setting(0, "of turns have lost their low and high end, as through a small loudspeaker")
    fricative_share: Share = setting(0.12, "of spoken turns open with an s or the like, after a pause")
    intrusion_share: Share = setting(0.07, "of turns are taken by a noise that is as loud as a talker")
    room_tone_share: Share = setting(
        0.85, "of turns have a faint floor, kept in the target so that pauses are not gated"
    )
    long_pause_share: Share = setting(0.09, "of turns follow a pause of 3 to 50 s")

    measured_share: Share = setting(0.5, "of rooms are measured ones, if there is a response_folder")
    far_share: Share = setting(0.3, "of the simulated rooms are halls with a far talker")
    echo_share: Share = setting(0, "of rooms have one distinct echo after 50 to 300 ms, and half of those nothing else")
    dereverb: bool = setting(False, "the target has a room's direct sound alone, not its first 50 ms")

    clean_share: Share = setting(0.06, "of backgrounds are silent")
    rumble_share: Share = setting(0.1, "of backgrounds have rumble")
    whine_share: Share = setting(0.04, "of backgrounds have high tones")
    hum_share: Share = setting(0, "of backgrounds have the hum or buzz of the mains")
    hiss_share: Share = setting(0.03, "of backgrounds have hiss")
    machine_share: Share = setting(0.12, "of recorded noises give way to a synthetic horn, siren, motor or bell")
    instrument_share: Share = setting(0.06, "of recorded noises give way to a synthetic instrument's tune")

    mute_share: Share = setting(0.1, "of each eight seconds have a stretch of digital silence")
    band_limit_share: Share = setting(0.08, "of scenes pass through a telephone band or a low sample rate")
    clipping_share: Share = setting(0.02, "of scenes are clipped")
    codec_share: Share = setting(0.03, "of scenes pass through Opus, Vorbis or MP3")
    rounding_share: Share = setting(0.12, "of scenes have the rounding noise of a very quiet 16-bit file")


class DistantSettings(Settings):
    rt60_range: Annotated[Range, range_within(0.1, 3)] = setting((0.2, 1.2), "reverberation time at 500 Hz, in seconds")
    distance_range: Annotated[Range, range_within(0.1, 100)] = setting((0.5, 5), "of talkers and noises, in metres")
    snr_db_range: Range = setting((-5, 15), "at the first channel, against the reverberant speech")

    diffuse_share: Share = setting(0.85, "of scenes have a diffuse noise, beside up to two point sources")
    moving_share: Share = setting(0.3, "of point sources move")
    quiet_share: Share = setting(0.1, "of scenes have up to 25 dB less noise")
    second_talker_share: Share = setting(0.15, "of scenes have a second talker, who takes over from another place")
    noise_only_share: Share = setting(0.02, "of scenes have no talker")
