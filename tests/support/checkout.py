"""A copy of the working tree's own files, so that nothing built in place can leak into a wheel."""

import shutil
import subprocess

from support.data import ROOT


def copy_checkout(folder):
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder
