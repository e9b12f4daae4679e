"""W shards, each served by whichever worker holds it now."""

from lambda_admm.scheduler.fleet.fleet import Fleet

__all__ = ["Fleet"]
