"""The settings of the AWS back end. Importing them does not import boto3."""

import math
from dataclasses import dataclass

from lambda_admm.core.errors import InputError
from lambda_admm.core.options import Options, option

# By their own names, which works however this package was installed.
INSTALL_EXTRA = 'pip install "aioboto3>=15" uv ziglang==0.17.0'

# Dollars in us-east-1, with no free tier.
PRICES = {
    "gb-second": 0.0000166667,
    "gb-second-arm": 0.0000133334,
    "invoke": 0.20e-6,
    "gateway-call": 3.50e-6,
    "s3-write": 5e-6,
    "s3-read": 0.4e-6,
    "gb-out": 0.09,
}


@dataclass(frozen=True, kw_only=True)
class AwsSettings(Options):
    stack: str = option("lambda-admm", "The stack that `lambda-admm deploy` or `sam deploy` made.")
    region: str | None = option(None, "AWS region. Default: as in any AWS tool.")
    profile: str | None = option(None, "AWS profile. Default: as in any AWS tool.")
    spawn: str = option(
        "gateway",
        "Start Lambda workers through API Gateway, or invoke them directly.",
        choices=("gateway", "direct"),
    )
    max_cost: float | None = option(
        None,
        "Stop, keeping the best model, once the run's estimated cost reaches this many dollars.",
        above=0,
    )
    price: tuple[str, ...] = option((), f"NAME=DOLLARS replaces a us-east-1 price: {', '.join(PRICES)}.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.prices()

    def prices(self) -> dict[str, float]:
        """Dollars for one unit of each thing that is billed."""
        prices = dict(PRICES)
        for entry in self.price:
            name, _, text = entry.partition("=")
            try:
                dollars = float(text)
            except ValueError:
                dollars = math.nan
            if name not in prices or not 0 <= dollars < math.inf:
                raise InputError(
                    f"price must be NAME=DOLLARS, with a name among {', '.join(PRICES)}, not {entry!r}."
                )
            prices[name] = dollars
        return prices
