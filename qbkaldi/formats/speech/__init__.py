"""DATA: a reader for each kind of speech. None of them knows the model."""
