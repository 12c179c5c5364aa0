"""Where the three inputs meet: any speech and any pronunciations, with any model."""
