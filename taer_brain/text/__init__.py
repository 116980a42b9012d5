"""Text files, tables, transcripts and words."""
