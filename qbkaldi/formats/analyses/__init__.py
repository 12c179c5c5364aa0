"""The files that say how a model's frames are computed from audio."""
