"""Adapting for alignment, and placing boundaries where the sound changes."""
