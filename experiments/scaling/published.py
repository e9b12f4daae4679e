"""The experiment in chapter 6 of Aytekin's 2019 thesis, and what it measured on 128 MB Lambdas."""

DATA = "synthetic"
SIZES = (4, 8, 16, 32, 64, 128, 256)
SETTINGS = {"method": "admm-textbook", "memory": 128, "l1": 1.0, "intercept": False}
# Relative to W = 4: an efficiency of 74% at 64, and a speedup of 17 at 256.
SPEEDUPS = {64: 0.74 * 64 / 4, 256: 17.0}
MOST_ITERATIONS = 23
