"""The workers' half of a gradient method: the smooth loss, and how its gradient is sampled and encoded."""
