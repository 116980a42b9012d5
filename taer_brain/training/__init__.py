"""The Brain and what a model file names: losses, optimisers, schedules, checkpoints and settings."""

import logging

# SpeechBrain's loggers warn on import that they cannot save figures, which we never ask of them.
logging.getLogger("speechbrain.utils.train_logger").addFilter(lambda record: "torchvision" not in record.getMessage())
