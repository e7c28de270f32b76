import importlib.util
import subprocess
import sys

import pytest
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.version import Version

_found = importlib.util.spec_from_file_location("bootstrap", ROOT / "bootstrap.py")
bootstrap = importlib.util.module_from_spec(_found)
_found.loader.exec_module(bootstrap)


@pytest.mark.parametrize(
    ("system", "built_for", "machine", "library", "minor", "said"),
    [
        ("linux", "", "aarch64", ("glibc", "2.36"), 15, ""),
        ("darwin", "", "arm64", ("", ""), 14, ""),
        ("darwin", "", "x86_64", ("", ""), 13, ""),
        ("win32", "win-amd64", "ARM64", ("", ""), 12, ""),
        ("win32", "win-arm64", "ARM64", ("", ""), 12, "x64 build of Python"),
        ("win32", "win32", "AMD64", ("", ""), 12, "64-bit"),
        ("darwin", "", "x86_64", ("", ""), 14, "3.11 to 3.13"),
        ("linux", "", "x86_64", ("", ""), 12, "glibc"),
        ("linux", "", "x86_64", ("glibc", "2.17"), 12, "glibc"),
        ("linux", "", "x86_64", ("glibc", "2.36"), 10, "3.11 to 3.15"),
        ("linux", "", "x86_64", ("glibc", "2.36"), 16, "3.11 to 3.15"),
    ],
)
def test_a_platform_is_served_or_told_why_not(
    monkeypatch, system, built_for, machine, library, minor, said
):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        patch.setattr(bootstrap.sysconfig, "get_platform", lambda: built_for)
        patch.setattr(bootstrap.platform, "machine", lambda: machine)
        patch.setattr(bootstrap.platform, "libc_ver", lambda: library)
        reason = bootstrap.obstacle(bootstrap.this_platform(), minor)
    assert said in reason
    assert bool(said) == bool(reason)


def pins(system, machine, python):
    place = {"sys_platform": system, "platform_machine": machine, "python_full_version": python}
    lines = (line for line in bootstrap.LOCK.read_text().splitlines() if line[0] != "#")
    wanted = [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(place)]
    assert len({r.name for r in wanted}) == len(wanted)
    return {r.name: Version(str(r.specifier)[2:]).release for r in wanted}


def test_the_lock_pins_releases_that_have_wheels_where_the_newest_have_none():
    assert pins("darwin", "x86_64", "3.12.0")["numba"] < (0, 63)
    assert pins("darwin", "arm64", "3.12.0")["numba"] >= (0, 63)
    assert pins("linux", "x86_64", "3.15.0")["numpy"] >= (2, 5)
    assert "pandapower" in pins("linux", "x86_64", "3.14.0")


@pytest.mark.slow
def test_without_exec_a_command_outlasts_ctrl_c_and_gives_its_status(monkeypatch):
    wait, interrupts = subprocess.Popen.wait, [KeyboardInterrupt]

    def interrupted(process):
        if interrupts:
            raise interrupts.pop()
        return wait(process)

    monkeypatch.setattr(subprocess.Popen, "wait", interrupted)
    script = "import sys; sys.exit(len(sys.argv[1]))"
    assert bootstrap.wait_for([sys.executable, "-c", script, "two words"]) == 9
