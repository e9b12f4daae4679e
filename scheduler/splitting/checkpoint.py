"""The last iterate, kept in the run folder. No worker's state is in it, so any fleet can go on from it."""

import zipfile
from dataclasses import fields
from typing import Any

import numpy as np

from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.runs.folder import RunFolder
from lambda_admm.scheduler.splitting.iteration import Iterate

FORMAT = 1
FILE = "iterate.npz"


def save(folder: RunFolder, iterate: Iterate) -> None:
    with folder.replacing(folder.path / FILE) as file:
        np.savez(file, format=FORMAT, **vars(iterate))


def load(folder: RunFolder, first: Iterate) -> Iterate:
    """`first` shows the shapes, and is the answer if the run ended before it saved anything."""
    path = folder.path / FILE
    if not path.exists():
        return first
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            if (version := int(stored["format"])) == FORMAT:
                values: dict[str, Any] = {field.name: stored[field.name] for field in fields(Iterate)}
                for name, value in values.items():
                    if value.shape != np.shape(getattr(first, name)) or value.dtype.kind not in "if":
                        raise ValueError(f"its {name} is not this problem's")
                return Iterate(**{name: v if v.ndim else v.item() for name, v in values.items()})
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to resume from the beginning.") from error
    raise InputError(f"{path} has format {version}, and this release reads {FORMAT}. Upgrade lambda-admm.")
