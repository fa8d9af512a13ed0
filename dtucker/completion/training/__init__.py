"""What all ways of fitting share: the split, sums over entries, scoring, the monitor and checkpoints."""
