"""Results as data frames, CSV files and printed summaries."""
