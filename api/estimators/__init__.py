"""Estimators with scikit-learn's names, parameters and scaling, fitted with a certificate."""

from lambda_admm.estimators.glm import GammaRegressor, TweedieRegressor
from lambda_admm.estimators.least_squares import ElasticNet, Lasso, Ridge
from lambda_admm.estimators.least_squares_cv import ElasticNetCV, LassoCV
from lambda_admm.estimators.logistic import LogisticRegression
from lambda_admm.estimators.logistic_cv import LogisticRegressionCV
from lambda_admm.estimators.poisson import PoissonRegressor
from lambda_admm.estimators.quantile import QuantileRegressor
from lambda_admm.estimators.svm import LinearSVC

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
    "TweedieRegressor",
]
