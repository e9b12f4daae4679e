"""The back ends, by the names that `--backend` takes."""

from lambda_admm.scheduler.backends.aws.backend import AwsBackend
from lambda_admm.scheduler.backends.base import Backend
from lambda_admm.scheduler.backends.local.backend import LocalBackend

BACKENDS: dict[str, Backend] = {backend.name: backend for backend in (LocalBackend(), AwsBackend())}
