"""Run a command in the project's environment, setting it up first if need be.

python3 bootstrap.py dnrc run specs/ieee69_reduced.dnr
python3 bootstrap.py pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
LOCK = ROOT / "requirements.lock"


def set_up() -> None:
    inputs = LOCK.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    wanted = hashlib.sha256(inputs).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing the locked dependencies into {ENVIRONMENT}", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    python = str(SCRIPTS / "python")
    uv = next(line for line in LOCK.read_text().splitlines() if line.startswith("uv=="))
    for arguments in (
        ["pip", "install", "--quiet", "--disable-pip-version-check", uv],
        ["uv", "pip", "install", "--quiet", "--python", python, "-r", str(LOCK), "-e", str(ROOT)],
    ):
        if subprocess.run([python, "-m", *arguments], stdout=sys.stderr).returncode:
            sys.exit("The installation failed: see the messages above.")
    stamp.write_text(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything checks it)
        sys.exit("dnrlang needs Python 3.11 or newer.")
    set_up()
    if len(sys.argv) == 1:
        return
    os.environ["PATH"] = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    program = shutil.which(sys.argv[1])
    if program is None:
        sys.exit(f"No such command: {sys.argv[1]}")
    if os.name == "nt":
        sys.exit(subprocess.call([program, *sys.argv[2:]]))
    os.execv(program, sys.argv[1:])


if __name__ == "__main__":
    main()
