"""Runs the daemon in a mount namespace of its own, where a test can fill its disk or give it another boot."""

import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

_UNSHARE = ["unshare", "--map-root-user", "--mount"]


def _need_namespaces():
    with suppress(OSError):
        if not subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
            return
    pytest.skip("this user cannot make a mount namespace")


def another_boot(folder, clock_is_set):
    """A prefix for the daemon's command."""
    _need_namespaces()
    (folder / "boot_id").write_text(f"{uuid.uuid4()}\n")
    script = 'mount --bind "$0" /proc/sys/kernel/random/boot_id && mount -t tmpfs tmpfs /run && '
    if clock_is_set:
        script += "mkdir -p /run/systemd/timesync && touch /run/systemd/timesync/synchronized && "
    return [*_UNSHARE, "sh", "-c", script + 'exec "$@"', str(folder / "boot_id")]


class Disk:
    """A small file system over a folder, seen only by processes that start with `prefix`."""

    def __init__(self, folder, size_mb):
        _need_namespaces()
        folder.mkdir()
        script = f'mount -t tmpfs -o size={size_mb}m tmpfs "$0" && echo && exec cat'
        self._holder = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", script, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline()
        self._folder, pid = folder, self._holder.pid
        self.prefix = ["nsenter", f"--target={pid}", "--user", "--mount", "--preserve-credentials"]
        self.path = Path(f"/proc/{pid}/root{folder}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def fill(self):
        with suppress(OSError), (self.path / "ballast").open("ab", buffering=0) as file:
            while file.write(bytes(1 << 16)):
                pass

    def clear(self):
        (self.path / "ballast").unlink()

    def remount(self, read_only):
        call = "import ctypes, sys; sys.exit(ctypes.CDLL(None).mount(None, sys.argv[1].encode(), None, {}, None))"
        flags = 32 | read_only  # MS_REMOUNT, MS_RDONLY
        subprocess.run([*self.prefix, sys.executable, "-c", call.format(flags), self._folder], check=True)
