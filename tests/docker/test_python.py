"""The image, `make` and CI get a Python that can read the Icechunk archives."""

import re
import subprocess
import sys

from tests.support.archives import needs_icechunk
from tests.support.needs import REPOSITORY


def test_the_image_has_python_3_12_or_later():
    minors = re.findall(
        r"(?m)^FROM python:3\.(\d+)", (REPOSITORY / "docker/Dockerfile").read_text()
    )
    assert len(set(minors)) == 1
    assert int(minors[0]) >= 12


def test_a_python_is_chosen_only_if_it_runs(tmp_path):
    needs_icechunk()

    def find():
        environment = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
        command = ["/bin/sh", REPOSITORY / ".ci/find-python"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    install("python3.12", "exit 127")  # as pyenv's shim for a version that is not selected
    assert (find().returncode, find().stdout) == (1, "")
    install("python3.13", f'exec "{sys.executable}" "$@"')
    assert find().stdout.strip() == sys.executable
