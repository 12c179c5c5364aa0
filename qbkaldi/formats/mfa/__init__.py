"""The Montreal Forced Aligner's acoustic models, and the features that they expect."""
