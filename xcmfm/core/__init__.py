"""Array mathematics. Knows numpy and scipy, and nothing else."""
