"""A two-stage stochastic LP by consensus ADMM, one scenario a part: the farmer of Birge and Louveaux.

The acres of wheat, corn and beets are chosen before the yields are known, so all scenarios must agree on
them. What to buy and sell is chosen afterwards, by each scenario for itself.

    python examples/farmer.py [--scenarios 100] [--workers 3] [--backend aws] [--out runs/farmer]
"""

import argparse

import numpy as np

import lambda_admm

LAND = 500.0  # acres
PLANTING = np.array([150.0, 230.0, 260.0])  # dollars an acre
MEAN_YIELDS = np.array([2.5, 3.0, 20.0])  # tons an acre
# A ton is worth one price up to a threshold and a lower one beyond it. Wheat and corn that the cattle lack
# must be bought, and a surplus is sold; beets have a quota.
FEED = np.array([200.0, 240.0, 0.0])
THRESHOLD = np.array([200.0, 240.0, 6000.0])
PRICE_BELOW = np.array([238.0, 210.0, 36.0])
PRICE_ABOVE = np.array([170.0, 150.0, 10.0])


def cost(acres: np.ndarray, scenario: dict) -> float:
    """f_i: planting less the harvest's worth, weighted by the scenario's probability."""
    tons = scenario["yields"] * acres
    worth = PRICE_BELOW @ (np.minimum(tons, THRESHOLD) - FEED) + PRICE_ABOVE @ np.maximum(tons - THRESHOLD, 0)
    return scenario["probability"] * (PLANTING @ acres - worth)


def plan(v: np.ndarray, rho: float, scenario: dict) -> np.ndarray:
    """The prox: minimise cost(x) + (ρ/2)·‖x − v‖² over x ≥ 0 with Σx ≤ LAND.

    Any QP solver would do here. This one needs only NumPy: at a given rent for land each crop has a closed
    form, and the acres in use fall piecewise linearly as the rent rises.
    """
    yields, step = scenario["yields"], scenario["probability"] / rho
    kink = THRESHOLD / yields
    below, above = (v - step * (PLANTING - price * yields) for price in (PRICE_BELOW, PRICE_ABOVE))

    def acres(rent: np.ndarray) -> np.ndarray:
        return np.maximum(np.clip(kink, above - rent, below - rent), 0)

    corners = np.sort(np.concatenate([below, below - kink, above - kink, above - LAND]))[::-1]
    rent = np.interp(LAND, acres(corners[:, None]).sum(axis=1), corners)
    return acres(max(rent, 0.0))


def scenarios(count: int | None = None) -> list[dict]:
    """The book's good, average and bad years; or so many random ones, in which each crop has its own luck."""
    luck = np.random.default_rng(0).uniform(0.8, 1.2, (count, 3)) if count else (1.2, 1.0, 0.8)
    return [{"yields": MEAN_YIELDS * factor, "probability": 1 / len(luck)} for factor in luck]


def main() -> None:
    parser = argparse.ArgumentParser(description="The farmer's problem, by consensus ADMM.")
    parser.add_argument(
        "--scenarios", type=int, help="so many random scenarios, in place of the book's three"
    )
    parser.add_argument("--workers", type=int, help="so many processes; by default it runs serially")
    parser.add_argument("--backend", default="local", choices=["local", "aws"])
    parser.add_argument("--out", help="a new folder, for `lambda-admm report`")
    settings = vars(parser.parse_args())
    years = scenarios(settings.pop("scenarios"))

    result = lambda_admm.Consensus(plan, years, size=3, f=cost).solve(tol=1e-7, **settings)

    print(f"{result.status} after {result.iterations} iterations. {result.advice}")
    print("Acres: {:.1f} of wheat, {:.1f} of corn and {:.1f} of beets".format(*result.z))
    print(f"Expected profit: {-sum(cost(result.z, year) for year in years):,.0f}")


if __name__ == "__main__":  # Workers import this file, and must not start a run of their own.
    main()
