"""The labelled input: dimensions, time, labels and weights."""
