"""How good predictions are, from summaries that are bounded in size and merge in any grouping."""

from lambda_admm.core.metrics.record import Metrics, Tally

__all__ = ["Metrics", "Tally"]
