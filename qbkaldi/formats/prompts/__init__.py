"""Sentences for a speaker to read."""
