"""One model for every row of a features-by-samples table, streamed from file to file."""
