"""What phones sound like, judged by their names, and how unknown words may be pronounced."""
