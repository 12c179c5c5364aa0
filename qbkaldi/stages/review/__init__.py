"""The page on which the user of `align` sees what to check."""
