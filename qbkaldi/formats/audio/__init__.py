"""Recordings as samples: from files, archives and commands, or from a WAV still being written."""
