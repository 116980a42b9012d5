"""Run a model on one signal: in the C core, as a graph or in torch. No files, and no resampling."""
