"""Recognising a stream of speech, and adapting to it as it comes."""
