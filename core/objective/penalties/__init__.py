"""Penalties and constraints on the flat parameter vector."""

from lambda_admm.core.objective.penalties.base import Face, Penalty
from lambda_admm.core.objective.penalties.elastic_net import ElasticNetPenalty
from lambda_admm.core.objective.penalties.group_lasso import GroupLasso

__all__ = ["ElasticNetPenalty", "Face", "GroupLasso", "Penalty"]
