"""The `align` stage: from transcripts to alignments, time marks and TextGrids."""
