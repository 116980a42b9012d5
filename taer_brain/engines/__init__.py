"""Run a graph or a torch model on one signal or many. No files, and no resampling."""
