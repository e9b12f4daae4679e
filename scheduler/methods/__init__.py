"""The algorithms that drive a fleet, by the names that `--method` takes."""

from lambda_admm.scheduler.methods.admm.asynchronous import AsynchronousAdmm
from lambda_admm.scheduler.methods.admm.scaled import ScaledAdmm
from lambda_admm.scheduler.methods.admm.textbook import TextbookAdmm
from lambda_admm.scheduler.methods.base import Method
from lambda_admm.scheduler.methods.gradient import GradientMethod
from lambda_admm.scheduler.settings import gradient

METHODS: dict[str, Method] = {
    method.name: method
    for method in (ScaledAdmm(), TextbookAdmm(), AsynchronousAdmm(), *map(GradientMethod, gradient.METHODS))
}
