"""What every row is given: the two installations that it compares, and the size of its inputs."""

import io
import os
import subprocess
import sys
import tarfile
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import distributions
from pathlib import Path
from tempfile import TemporaryDirectory

RELEASE = "64ffc1c"
CHECKOUT = Path(__file__).resolve().parents[2]

Python = tuple[str, ...]  # the command that starts one
OURS: Python = (sys.executable,)


@dataclass(frozen=True)
class Bench:
    release_environment: Path
    size: float  # the factor on the length of long inputs

    @cached_property
    def pythons(self) -> dict[str, Python]:
        if not (self.release_environment / "bin/fhmmsep").exists():
            install_release(self.release_environment)
        # Without -E, a PYTHONPATH would hand it our code.
        return {"fhmmsep": OURS, "release": (str(self.release_environment / "bin/python"), "-E")}


def install_release(environment: Path) -> None:
    """With the versions of the libraries that are here, so that only fhmmsep differs."""
    print(f"Installing {RELEASE} into {environment}; this takes a few minutes.", file=sys.stderr)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"{RELEASE} needs a git clone: or install it yourself, and give --release")
    versions = {d.name: d.version for d in distributions() if d.name != "fhmmsep"}
    with scratch() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder / "tree")
        (folder / "pins").write_text("".join(f"{n}=={v}\n" for n, v in versions.items()))
        venv.create(environment, with_pip=True, symlinks=True)
        pip = [environment / "bin/pip", "install", "--quiet", "-c", folder / "pins"]
        isolated = os.environ | {"PYTHONPATH": ""}
        subprocess.run([*pip, folder / "tree"], env=isolated, stdout=sys.stderr, check=True)


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder)
