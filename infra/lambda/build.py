"""The package's own build, for `sam build` and the emulator, which run it where it is not installed.

build.py Worker|Launcher FOLDER ARCHITECTURE [BUNDLE…]    build a function's artifact
build.py interpreter                                      print the path of the functions' Python
"""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

sys.modules["lambda_admm"] = ModuleType("lambda_admm")
sys.modules["lambda_admm"].__path__ = [str(Path(__file__).resolve().parents[2])]
builder = import_module("lambda_admm.scheduler.backends.aws.deploy.build")
errors = import_module("lambda_admm.core.errors")

match sys.argv[1:]:
    case ["interpreter"]:
        if not (python := builder.find_runtime()):
            print(f"No Python {builder.runtime()} was found: emulating on this one.", file=sys.stderr)
        print(python or Path(sys.executable).resolve())
    case [function, folder, machine, *bundle] if (
        function in builder.FUNCTIONS and machine in builder.MACHINES
    ):
        try:
            builder.build(function, Path(folder).resolve(), machine, list(map(Path, bundle)), print)
        except errors.LambdaAdmmError as error:
            sys.exit(str(error))
    case _:
        sys.exit(f"{__doc__}\nARCHITECTURE is {' or '.join(builder.MACHINES)}.")
