"""Manifests and transcripts, to data sets, samplers and batches."""
