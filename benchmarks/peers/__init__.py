"""dtucker beside TensorLy, pyttb, cmfrec and Surprise: time to a held-out error, and peak memory."""
