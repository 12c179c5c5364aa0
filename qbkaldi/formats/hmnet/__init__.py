"""HMnets in qbkaldi's interchange format (docs/hmnet.md).

ATR's own files are not public, and are not read.
"""
