"""An artifact as the zip file that Lambda takes, and a user's bundle back out of one."""

import csv
import re
import stat
import zipfile
from pathlib import Path

from lambda_admm.scheduler.backends.aws.deploy.build import REQUIREMENTS


def pack(artifact: Path, target: Path) -> None:
    """The same files give the same bytes, so that a build that has not changed is not uploaded again."""
    with zipfile.ZipFile(target, "w") as archive:
        for path in sorted(path for path in artifact.rglob("*") if path.is_file()):
            entry = zipfile.ZipInfo(path.relative_to(artifact).as_posix())
            # Lambda runs as another user, so everyone must be able to read, whatever the umask.
            entry.external_attr = (stat.S_IFREG | (0o755 if path.stat().st_mode & 0o100 else 0o644)) << 16
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, compresslevel=3)


def unpack_bundle(worker: Path, folder: Path) -> list[Path]:
    """What was bundled into a worker's zip, by either tool and any release, as paths to bundle again.

    That is each package beyond the worker's own, at its version, and each file that belongs to none.
    """
    ours = set(re.findall(r"^(\w+)==", REQUIREMENTS.read_text(), re.MULTILINE))
    accounted, pins = {"lambda_admm", "__pycache__", ".lock"}, []
    with zipfile.ZipFile(worker) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        for name in names:
            if package := re.fullmatch(r"([^/-]+)-([^/]+)\.dist-info/RECORD", name):
                rows = csv.reader(archive.read(name).decode().splitlines())
                accounted.update(row[0].partition("/")[0] for row in rows if row)
                pins += [] if package[1] in ours else [f"{package[1]}=={package[2]}\n"]
        own = [name for name in names if name.partition("/")[0] not in accounted]
        archive.extractall(folder, own)
    if pins:
        folder.mkdir(exist_ok=True)
        (folder / "requirements.txt").write_text("".join(pins))
    return sorted(folder.glob("*"))
