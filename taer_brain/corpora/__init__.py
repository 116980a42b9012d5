"""Corpora. Each is one subclass of `settings.CorpusSettings`, and `catalogue` lists them."""
