"""The fitted model, and what one does with it: predict, evaluate, fill, rank, fold in and store."""
