"""Cleaning signals in memory, files and live streams. The TaErBand models and exported graphs run without torch."""

from taer_brain.runtime.changes import Changes
from taer_brain.runtime.files import enhance_file
from taer_brain.runtime.loading import load_model
from taer_brain.runtime.signals import enhance, enhance_for_asr
from taer_brain.runtime.stream import Stream, process_streams

__all__ = ["Changes", "Stream", "enhance", "enhance_file", "enhance_for_asr", "load_model", "process_streams"]
