"""Total-variation denoising of a colour image by two-block ADMM, one channel a part.

    minimise Σ_channels ½‖x_c − noisy_c‖² + STRENGTH·Σ_pixels ‖z_p‖   subject to   D·x_c − z_c = 0

D takes differences down and across. z_p holds a pixel's differences in all channels, so that they come to
share their edges: the x-step splits over the workers, and the z-step ties them together.

    python examples/total_variation.py [--side 64] [--workers 3] [--backend aws] [--picture denoised.png]
"""

import argparse

import numpy as np

import lambda_admm

STRENGTH = 0.25
CHANNELS = 3


def smooth(v: np.ndarray, rho: float, channel: dict) -> np.ndarray:
    """The x-step: solve (I + ρDᵀD)·x = noisy + ρDᵀv, in the eigenvectors of DᵀD."""
    noisy = channel["noisy"]
    if "basis" not in channel:  # A worker keeps its parts, so they can hold what is costly to work out.
        d = difference(len(noisy))
        channel["basis"] = d, *np.linalg.eigh(d.T @ d)
    d, values, vectors = channel["basis"]
    down, across = v.reshape(2, *noisy.shape)
    spectrum = vectors.T @ (noisy + rho * (d.T @ down + across @ d)) @ vectors
    return (vectors @ (spectrum / (1 + rho * np.add.outer(values, values))) @ vectors.T).ravel()


def shrink(w: np.ndarray, rho: float) -> np.ndarray:
    """The z-step. B is −I, so it shrinks each pixel's share of −w towards 0."""
    pixels = -w.reshape(2 * CHANNELS, -1)
    return (pixels * (1 - STRENGTH / np.maximum(rho * np.linalg.norm(pixels, axis=0), STRENGTH))).ravel()


def misfit(x: np.ndarray, channel: dict) -> float:
    return np.sum((x - channel["noisy"].ravel()) ** 2) / 2


def variation(z: np.ndarray) -> float:
    return STRENGTH * np.linalg.norm(z.reshape(2 * CHANNELS, -1), axis=0).sum()


def difference(side: int) -> np.ndarray:
    """Each entry's successor less itself, and 0 at the border."""
    return np.diff(np.eye(side), axis=0, append=np.eye(side)[-1:])


def problem(noisy: np.ndarray) -> "lambda_admm.TwoBlock":
    import scipy.sparse as sp  # Here, because Lambda has only NumPy unless you bundle more.

    d, same = sp.csr_array(difference(noisy.shape[1])), sp.eye_array(noisy.shape[1])
    D = sp.vstack([sp.kron(d, same), sp.kron(same, d)])
    parts = [{"noisy": channel} for channel in noisy]
    return lambda_admm.TwoBlock(smooth, shrink, A=D, B=-1, parts=parts, f=misfit, g=variation)


def images(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Three overlapping discs, clean and with noise, each of shape (channels, side, side)."""
    down, across = np.mgrid[:side, :side] / side
    centres = [(0.38, 0.5), (0.6, 0.37), (0.6, 0.63)]
    clean = np.array([0.15 + 0.7 * (np.hypot(down - a, across - b) < 0.25) for a, b in centres])
    return clean, clean + np.random.default_rng(0).normal(0, 0.15, clean.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description="Total-variation denoising, by two-block ADMM.")
    parser.add_argument("--side", type=int, default=64, help="of the image, in pixels")
    parser.add_argument("--picture", help="a PNG file for the clean, noisy and denoised images")
    parser.add_argument("--workers", type=int, help="so many processes; by default it runs serially")
    parser.add_argument("--backend", default="local", choices=["local", "aws"])
    settings = vars(parser.parse_args())
    (clean, noisy), picture = images(settings.pop("side")), settings.pop("picture")

    result = problem(noisy).solve(tol=1e-5, **settings)

    denoised = np.reshape(result.x, noisy.shape)
    print(f"{result.status} after {result.iterations} iterations. {result.advice}")
    print(f"Objective: {result.objective:.5f}")
    before, after = (np.sqrt(np.mean((image - clean) ** 2)) for image in (noisy, denoised))
    print(f"Error per pixel: {before:.3f} before, {after:.3f} after")
    if picture:
        from matplotlib.image import imsave

        imsave(picture, np.dstack(np.concatenate([clean, noisy, denoised], axis=2).clip(0, 1)))


if __name__ == "__main__":  # Workers import this file, and must not start a run of their own.
    main()
