"""A user's function or class, named so that a worker can import it. No code ever travels."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record

_importing: list[str] = []


def refuse_while_importing() -> None:
    """A script that starts workers as soon as it is imported would have each of them start more."""
    if _importing:
        raise InputError(
            f"Importing {_importing[-1]} starts a run. Put that code under `if __name__ == '__main__':`."
        )


class Imported(Record):
    """`path` is "package.module:name". `folder` is where a worker on the same machine finds that package."""

    path: str
    folder: str | None = None

    @classmethod
    def of(cls, thing: Any) -> "Imported":
        """The name of something defined at the top of a file, or given as a name already."""
        if isinstance(thing, str):
            module, _, name = thing.partition(":")
            cls(thing).load()
        else:
            module, name = getattr(thing, "__module__", ""), getattr(thing, "__qualname__", "<object>")
        file = getattr(sys.modules.get(module), "__file__", None)
        if "<" in name or hasattr(thing, "__self__") or not file or not Path(file).is_file():
            raise InputError(
                f"Workers in other processes cannot import {thing!r}. Define it at the top level of a "
                ".py file, or run it in this process, without workers."
            )
        source = Path(file).resolve()
        module = source.stem if module == "__main__" else module
        depth = module.count(".") + (source.stem == "__init__")
        return cls(f"{module}:{name}", str(source.parents[depth]))

    def load(self) -> Any:
        module, _, name = self.path.partition(":")
        if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
            raise InputError(f'Expected an import path such as "my_module:loss", found {self.path!r}.')
        if module.partition(".")[0] in sys.stdlib_module_names:
            raise InputError(f"{self.path} is part of Python itself. Name a function of your own.")
        if self.folder and self.folder not in sys.path and Path(self.folder).is_dir():
            sys.path.append(self.folder)
        _importing.append(module)
        try:
            return reduce(getattr, name.split("."), importlib.import_module(module))
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"Cannot import {self.path}: {error}. On Lambda, bundle the module when you build the stack."
            ) from error
        finally:
            _importing.remove(module)
