"""What a model file names: the Brain, losses, optimisers, schedules and checkpoints."""

import logging

# SpeechBrain's loggers warn on import that they cannot save figures, which we never ask of them.
logging.getLogger("speechbrain.utils.train_logger").addFilter(lambda record: "torchvision" not in record.getMessage())
