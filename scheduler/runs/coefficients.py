"""coefficients.csv: the intercept and the coefficients that are not 0, for a person or a spreadsheet."""

import re
from collections.abc import Iterator

import numpy as np

from lambda_admm.core.data.spreadsheet import inert
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.runs.folder import RunFolder

_ROWS = 1 << 16  # that are written at once
_QUOTED = re.compile(r'[,"\r\n]')
_MAY_RUN = re.compile(r"\0[^\w\0]")  # in names that each follow a NUL


def write_coefficients(folder: RunFolder, model: Model, intercept: bool) -> None:
    """`intercept` is whether one was fitted."""
    with folder.replacing(folder.coefficients_file) as file:
        for lines in _lines(model, intercept):
            file.write("".join(["\n".join(map(",".join, lines)), "\n"]).encode(errors="replace"))


def _lines(model: Model, intercept: bool) -> Iterator[Iterator[tuple[str, ...]]]:
    many, errors = model.coef.ndim == 2, model.standard_errors
    yield iter([("class",) * many + ("feature", "coefficient") + ("standard_error",) * (errors is not None)])
    coef = np.atleast_2d(model.coef)
    used = np.flatnonzero(coef.any(axis=0))
    names = np.array(_cells(model.names(used)), object)
    constant = "(intercept)" if (names == "intercept").any() else "intercept"

    def lines(k: int, names: list[str], *numbers: np.ndarray) -> Iterator[tuple[str, ...]]:
        label = [_cells([str(model.classes[k])]) * len(names)] if many else []
        texts = (map(repr, column.tolist()) for column in numbers)
        return zip(*label, names, *texts, strict=True)

    for k, row in enumerate(coef):
        if intercept:
            numbers = [
                np.atleast_1d(a)[[k]] for a in (model.intercept, model.intercept_error) if a is not None
            ]
            if not np.isnan(numbers).any():  # The reference class has none.
                yield lines(k, [constant], *numbers)
        own = np.flatnonzero(row[used])
        columns = [row] if errors is None else [row, np.atleast_2d(errors)[k]]
        for start in range(0, len(own), _ROWS):
            at = own[start : start + _ROWS]
            yield lines(k, names[at].tolist(), *(column[used[at]] for column in columns))


def _cells(texts: list[str]) -> list[str]:
    """Few names need any care, which one search of them all can tell."""
    joined = "\0" + "\0".join(texts)
    if _MAY_RUN.search(joined):
        texts = list(map(inert, texts))
    if any(mark in joined for mark in ',"\r\n'):
        texts = ['"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text for text in texts]
    return texts
