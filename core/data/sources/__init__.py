"""Where a shard comes from: a seed, a range of LIBSVM text, binary parts or an array."""
