"""Checkpoints: the record of a run or a search, and the fingerprint of what it was run on."""
