"""Release 1.0.0, taken from the repository's history."""

import io
import shutil
import subprocess
import tarfile

import pytest

from tests.support.needs import REPOSITORY

COMMIT = "a993f37"


def unpack_release(folder):
    command = ["git", "-C", REPOSITORY, "archive", COMMIT, "bmacop", "docs", "README.md"]
    if (
        not shutil.which("git")
        or (found := subprocess.run(command, capture_output=True)).returncode
    ):
        pytest.skip("needs the repository's history")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder
