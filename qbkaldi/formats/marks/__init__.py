"""Times of words and phones: TextGrids and CTM files."""
