"""Estimators with scikit-learn's names, parameters and scaling, fitted with a certificate."""

from lambda_admm.estimators.least_squares import ElasticNet, Lasso
from lambda_admm.estimators.logistic import LogisticRegression
from lambda_admm.estimators.poisson import PoissonRegressor
from lambda_admm.estimators.quantile import QuantileRegressor
from lambda_admm.estimators.svm import LinearSVC

__all__ = ["ElasticNet", "Lasso", "LinearSVC", "LogisticRegression", "PoissonRegressor", "QuantileRegressor"]
