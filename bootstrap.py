"""Run a command in the project's environment, setting it up first if need be.

python3 bootstrap.py dnrc run specs/ieee69_reduced.dnr
python3 bootstrap.py pytest
python3 bootstrap.py --lock    # after a change to the dependencies in pyproject.toml
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
LOCK = ROOT / "requirements.lock"
OLDEST_PYTHON, NEWEST_PYTHON = 11, 15
# uv's name for each platform that the lock serves, and the newest Python 3 that it has wheels for.
SERVED = {
    "x86_64-manylinux_2_28": NEWEST_PYTHON,
    "aarch64-manylinux_2_28": NEWEST_PYTHON,
    "aarch64-apple-darwin": NEWEST_PYTHON,
    "x86_64-apple-darwin": 13,
    "x86_64-pc-windows-msvc": NEWEST_PYTHON,
}
WHEELS_ONLY = ["--no-deps", "--only-binary", ":all:"]


def this_platform() -> str:
    """Name what this Python was built for, which under emulation is not the machine."""
    if sys.platform == "win32":
        built_for = sysconfig.get_platform()
        return "x86_64-pc-windows-msvc" if built_for == "win-amd64" else built_for
    machine = platform.machine().replace("arm64", "aarch64") if sys.maxsize > 2**32 else "32-bit"
    if sys.platform == "darwin":
        return f"{machine}-apple-darwin"
    library, version = platform.libc_ver()
    if library == "glibc" and [int(part) for part in version.split(".")[:2]] >= [2, 28]:
        return f"{machine}-manylinux_2_28"
    return f"{machine} {sys.platform} without glibc 2.28"


def obstacle(target: str, minor: int) -> str:
    """Return why Python 3.`minor` on this platform cannot be served, if it cannot."""
    if target == "win-arm64":
        return (
            "OpenDSS has no build for Windows on ARM. Install the x64 build of Python, which "
            "Windows runs by emulation, or use WSL."
        )
    if target not in SERVED:
        return (
            f"Numba or OpenDSS has no build for {target}. dnrlang needs 64-bit Python on Linux "
            "(glibc 2.28 or newer; x86-64 or ARM), macOS, or Windows (x64)."
        )
    if not OLDEST_PYTHON <= minor <= SERVED[target]:
        return (
            f"This is Python 3.{minor}. On {target}, the locked dependencies have builds for "
            f"Python 3.{OLDEST_PYTHON} to 3.{SERVED[target]}: run this with one of those."
        )
    return ""


def run_module(*arguments: str) -> bool:
    command = [str(SCRIPTS / "python"), "-m", *arguments]
    return subprocess.run(command, stdout=sys.stderr, cwd=ROOT).returncode == 0


def install_uv() -> None:
    # Another Python's packages would be left beside this one's.
    settings = ENVIRONMENT / "pyvenv.cfg"
    is_stale = settings.exists() and f"= 3.{sys.version_info[1]}." not in settings.read_text()
    venv.create(ENVIRONMENT, clear=is_stale, with_pip=True, symlinks=os.name != "nt")
    uv = next(line for line in LOCK.read_text().splitlines() if line.startswith("uv=="))
    if not run_module("pip", "install", "--quiet", "--disable-pip-version-check", uv.split()[0]):
        sys.exit("The installation failed: see the messages above.")


def set_up() -> None:
    inputs = LOCK.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    wanted = hashlib.sha256(inputs).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    if sys.implementation.name != "cpython" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit("dnrlang needs the usual build of CPython: not PyPy, nor a free-threaded one.")
    reason = obstacle(this_platform(), sys.version_info[1])
    if reason:
        sys.exit(f"dnrlang cannot be installed here. {reason}")
    print(f"Installing the locked dependencies into {ENVIRONMENT}", file=sys.stderr)
    if sys.version_info >= (3, 15):
        print("pandapower does not install on Python 3.15, and is left out.", file=sys.stderr)
    install_uv()
    options = ["--quiet", "--python", str(SCRIPTS / "python")]
    if not run_module("uv", "pip", "install", *options, "-r", LOCK.name, "-e", "."):
        sys.exit("The installation failed: see the messages above.")
    # Else the first command compiles all that it imports. uv would do only what is new.
    print("Compiling their bytecode", file=sys.stderr)
    run_module("compileall", "-qq", "-j", "0", ENVIRONMENT.name, "dnrlang")
    stamp.write_text(wanted)


def lock() -> None:
    """Resolve the dependencies, keeping the pins that still fit, and check each platform."""
    install_uv()
    compile_quietly = ["uv", "pip", "compile", "--quiet", "--no-annotate"]
    if not run_module(
        *(*compile_quietly, "pyproject.toml", "--all-extras", "--group", "dev", "--universal"),
        *("--python-version", f"3.{OLDEST_PYTHON}", "--output-file", LOCK.name),
        *("--custom-compile-command", "python3 bootstrap.py --lock"),
    ):
        sys.exit("The dependencies do not resolve: see the messages above.")
    # The oldest release of macOS that wheels are asked for.
    os.environ.setdefault("MACOSX_DEPLOYMENT_TARGET", "14.0")
    unserved = [
        f"Python 3.{minor} on {target}"
        for target, newest in SERVED.items()
        for minor in range(OLDEST_PYTHON, newest + 1)
        if not run_module(
            *(*compile_quietly, LOCK.name, *WHEELS_ONLY, "--python-platform", target),
            *("--python-version", f"3.{minor}", "--output-file", str(ENVIRONMENT / "checked.txt")),
        )
    ]
    if unserved:
        sys.exit(f"The lock lacks wheels for {'; '.join(unserved)}: see [tool.uv].")


def wait_for(command: list) -> int:
    """Windows has no `exec`: `os.execv` returns to the prompt at once, and splits arguments."""
    with subprocess.Popen(command) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # the command gets it too, and says how to go on
                continue


def main() -> None:
    if sys.argv[1:] == ["--lock"]:
        lock()
        return
    set_up()
    if len(sys.argv) == 1:
        return
    os.environ["PATH"] = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    program = shutil.which(sys.argv[1])
    if program is None:
        sys.exit(f"No such command: {sys.argv[1]}")
    if os.name == "nt":
        sys.exit(wait_for([program, *sys.argv[2:]]))
    os.execv(program, sys.argv[1:])


if __name__ == "__main__":
    main()
