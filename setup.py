"""What pyproject.toml cannot say: the packages below each mapped folder, and the optional C kernel."""

import tomllib
from pathlib import Path

from setuptools import Extension, find_packages, setup

folders = tomllib.loads(Path("pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
below = [f"{name}.{child}" for name, folder in folders.items() for child in find_packages(folder)]

# A plain C library loaded with ctypes. Without a compiler the install goes on, with the NumPy fallback.
kernel = Extension(
    "lambda_admm.core.kernel._native",
    sources=sorted(path.as_posix() for path in Path("core/kernel").rglob("*.c")),
    depends=sorted(path.as_posix() for path in Path("core/kernel").rglob("*.h")),
    extra_compile_args=Path("core/kernel/compile_flags.txt").read_text().split(),
    libraries=["m"],
    optional=True,
)

setup(packages=[*folders, *below], ext_modules=[kernel] if kernel.sources else [])
