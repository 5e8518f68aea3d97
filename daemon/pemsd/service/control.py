"""How `pemsd command` finds a running daemon: a private, locked file with its address and token."""

import fcntl
import json
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from pemsd.columns import Json
from pemsd.errors import PemsdError

_CONTROL, _TOKEN = ".control.json", "token"
_SERVICE_RUNTIME = Path("/run/pemsd")


def _private(path: Path, mode: str) -> IO[str]:
    return open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600))


def _runtime_folder() -> Path:
    if folder := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(folder)
    return Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()) / f"pemsd-{os.getuid()}"


def _is_ours(folder: Path) -> bool:
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


class Claim:
    """Holds the data folder, so that no second daemon writes into it."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._pointer = _runtime_folder() / f"{os.getpid()}.json"
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            self._file = _private(data_dir / _CONTROL, "a+")
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PemsdError(f"{data_dir}: another pemsd is recording into this folder.") from None
        except OSError as error:
            raise PemsdError(f"logger.data_dir: {data_dir} cannot be written: {error.strerror}") from None
        self._file.truncate(0)

    def token(self) -> str:
        """Made once and kept, so that a tablet stays paired."""
        path = self._data_dir / _TOKEN
        with suppress(OSError, ValueError):
            if (kept := path.read_text("ascii").strip()) and kept.isprintable():
                return kept
        token = secrets.token_hex(16)
        with suppress(OSError), _private(path, "w") as file:
            file.write(f"{token}\n")
        return token

    def advertise(self, url: str, token: str) -> None:
        with suppress(OSError):
            self._file.write(json.dumps({"url": url, "token": token, "pid": os.getpid()}))
            self._file.flush()
            self._pointer.parent.mkdir(0o700, exist_ok=True)
            if _is_ours(self._pointer.parent):
                self._pointer.unlink(missing_ok=True)
                self._pointer.symlink_to((self._data_dir / _CONTROL).absolute())

    def release(self) -> None:
        with suppress(OSError):
            self._pointer.unlink(missing_ok=True)
            self._file.close()


def _running(path: Path) -> Json | None:
    try:
        with path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                control: Json = json.load(file)
                return control
    except PermissionError:
        raise PemsdError(f"{path}: only the daemon's user may read this. Run the command as that user.") from None
    except (OSError, ValueError):
        pass
    return None


def find_daemon(data_dir: Path | None) -> Json:
    """The daemon that records into this folder; without one, the only daemon that runs."""
    if data_dir:
        paths = {data_dir / _CONTROL}
    else:
        own = _runtime_folder()
        folders = [_SERVICE_RUNTIME, *([own] if own.exists() and _is_ours(own) else [])]
        paths = {pointer.resolve() for folder in folders for pointer in folder.glob("*.json")}
    found = {path.parent: control for path in sorted(paths) if (control := _running(path))}
    if len(found) > 1:
        raise PemsdError(f"Daemons record into {', '.join(map(str, found))}. Choose one with --config SETTINGS.")
    if not found:
        where = f"recording into {data_dir}" if data_dir else "running as this user; --config SETTINGS finds another's"
        raise PemsdError(f"No pemsd is {where}.")
    return next(iter(found.values()))
