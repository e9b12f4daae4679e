"""What pyproject.toml cannot say: the packages below each mapped folder, the C kernel, the template."""

import tomllib
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py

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


class BuildWithTemplate(build_py):
    """The SAM CLI wants the template at the root of the checkout, and `lambda-admm deploy` in the package."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_file("template.yaml", str(Path(self.build_lib, "lambda_admm")))


setup(
    packages=[*folders, *below],
    ext_modules=[kernel] if kernel.sources else [],
    cmdclass={"build_py": BuildWithTemplate},
)
