"""Install the pinned npm package oref0, and find it and Node.js."""

import base64
import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path, PurePosixPath

from glucoloop.data.files import make_folder
from glucoloop.errors import InputError

# Of oref0's dependencies, its dosing code loads only these three. Each has its archive's SHA-512.
_PINNED = {
    "oref0": (
        "0.7.1",
        "KgzUR59O4FcCkb9NllgjsKol0x9ByNp6U0jRu3hI8NNtI+pdJcKHDHROv7lce0l6aU4krVvJGe6ut9G51FCkVw==",
    ),
    "lodash": (
        "4.17.21",
        "v2kDEe57lecTulaDIuNTPy3Ry4gLGJ6Z1O3vE1krgXZNrsQ+LFTGHVxVjcXPs17LhbZVGedAJv8XZ1tvj5FvSg==",
    ),
    "moment": (
        "2.30.1",
        "uEmtNhbDOrWPFS+hdjFCBfy9f2YoyzRpwcl+DqpC6taX21FzsTLQVbMV/W7PzNSX6x/bhC1zA3c2UQ5NzH6how==",
    ),
    "moment-timezone": (
        "0.5.23",
        "WHFH85DkCfiNMDX5D3X7hpNH3/PUhjTGcD0U1SgfBGZxJ3qUmJh5FdvaFjcClxOvB3rzdfj4oRffbI38jEnC1w==",
    ),
}
_INSTALLED_DIGEST = "6e3c2599971dcd9a8b28be68165451545657fe2710cad0b0af822b60f407451f"
VERSIONS = {name: version for name, (version, _) in _PINNED.items()}

_INSTALL = "run 'glucoloop install oref'"
_DOWNLOAD_TIMEOUT_S = 600


def install_oref() -> Path:
    """Download the npm package that the controller `oref` runs, unless it is installed and intact.

    It needs Node.js and npm, and runs none of the package's scripts. Returns the package's folder,
    which lies in glucoloop's cache.
    """
    find_node()
    folder = _folders()[0]
    if _digest(folder) == _INSTALLED_DIGEST:
        return folder
    make_folder(folder.parent)
    with tempfile.TemporaryDirectory(prefix=".oref0-", dir=folder.parent) as scratch:
        _download(Path(scratch))
        for name, (version, integrity) in _PINNED.items():
            archive = Path(scratch, f"{name}-{version}.tgz")
            _unpack(archive, integrity, Path(scratch, "new", "node_modules", name))
        shutil.rmtree(folder, ignore_errors=True)
        try:
            Path(scratch, "new").rename(folder)
        except OSError:
            if _digest(folder) != _INSTALLED_DIGEST:  # or else another install has just finished
                raise
    return folder


def find_node() -> str:
    wanted = os.environ.get("GLUCOLOOP_NODE") or "node"
    if not (program := shutil.which(wanted)):
        raise InputError(
            f"oref needs Node.js, and there is no program {wanted!r}; install Node.js and npm, "
            f"then {_INSTALL}"
        )
    return program


def find_folder() -> Path:
    if not (folder := next((each for each in _folders() if each.is_dir()), None)):
        raise InputError(f"the npm package oref0 is not installed; {_INSTALL}")
    return folder


def checked_folder(folder: Path) -> Path:
    """No result is made by other code than the pinned, so none has to record which it was."""
    if _digest(folder) != _INSTALLED_DIGEST:
        raise InputError(f"the npm package oref0 in {folder} has been changed; {_INSTALL}")
    return folder


def _folders() -> list[Path]:
    """In the cache that the user has chosen, if any, and in the usual one."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "glucoloop")
    caches = [Path(chosen), usual] if (chosen := os.environ.get("GLUCOLOOP_CACHE")) else [usual]
    return [Path(each, f"oref0-{VERSIONS['oref0']}").absolute() for each in caches]


def _digest(folder: Path) -> str:
    """Of all that Node.js could load from it."""
    files = {e.relative_to(folder).as_posix(): e for e in folder.rglob("*.js*") if e.is_file()}
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(name.encode() + hashlib.sha256(files[name].read_bytes()).digest())
    return digest.hexdigest()


def _download(folder: Path) -> None:
    """`npm pack` fetches archives from the user's own registry, and installs nothing."""
    if not (npm := shutil.which("npm")):
        raise InputError(f"there is no program 'npm'; install it, then {_INSTALL}")
    command = [npm, "pack", "--ignore-scripts", "--loglevel=error", "--no-update-notifier"]
    command += [f"{name}@{version}" for name, version in VERSIONS.items()]
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, timeout=_DOWNLOAD_TIMEOUT_S, check=False
        )
    except subprocess.TimeoutExpired:
        problem = f"no answer in {_DOWNLOAD_TIMEOUT_S} s"
    else:
        if not done.returncode:
            return
        problem = " ".join(done.stderr.decode(errors="replace").split()[:30])
    raise InputError(f"npm could not download oref0 ({problem}); check the network and npm's setup")


def _integrity(archive: Path) -> str:
    """As `npm view NAME@VERSION dist.integrity` shows it."""
    return base64.b64encode(hashlib.sha512(archive.read_bytes()).digest()).decode()


def _unpack(archive: Path, integrity: str, folder: Path) -> None:
    if _integrity(archive) != integrity:
        raise InputError(
            f"the download {archive.name} is not the pinned one; check which registry npm uses"
        )
    with tarfile.open(archive) as files:
        for member in files:
            if member.isfile() and (content := files.extractfile(member)):
                file = folder.joinpath(*PurePosixPath(member.name).parts[1:])
                make_folder(file.parent)
                file.write_bytes(content.read())
