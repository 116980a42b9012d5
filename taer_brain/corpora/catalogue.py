"""The corpora by name."""

from taer_brain.corpora.dns import DNS
from taer_brain.corpora.folders import Folders
from taer_brain.corpora.l3das22 import L3DAS22
from taer_brain.corpora.mixed import Calls, Rooms
from taer_brain.corpora.settings import CorpusSettings
from taer_brain.corpora.spatial_librispeech import SpatialLibriSpeech
from taer_brain.corpora.voicebank import VoiceBank
from taer_brain.corpora.wsj0 import WSJ0

CORPORA: dict[str, type[CorpusSettings]] = {
    corpus.name: corpus for corpus in (L3DAS22, WSJ0, DNS, VoiceBank, SpatialLibriSpeech, Folders, Calls, Rooms)
}
