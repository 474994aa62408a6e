"""A signed folder: SHA256SUMS covers every file, and an OpenSSH signature covers SHA256SUMS."""

import hashlib
import re
import subprocess
import tempfile
from pathlib import Path

from edge_app.errors import InputError, RunError

SUMS, SIGNATURE, NAMESPACE = "SHA256SUMS", "SHA256SUMS.sig", "skidwise"
# A signature exactly as ssh-keygen writes it. ssh-keygen itself also accepts extra text or spaces.
ARMOUR = rb"-----BEGIN SSH SIGNATURE-----\n(\S{70}\n)+(\S{1,69}\n)?-----END SSH SIGNATURE-----\n"


def sign_folder(folder: Path, key: Path) -> None:
    """ssh-keygen asks for a passphrase itself, and can use an agent or a hardware key."""
    lines = [f"{sha256}  {name}\n" for name, sha256 in _sums(folder).items()]
    (folder / SUMS).write_text("".join(lines), "utf-8")
    done = _ssh_keygen("-Y", "sign", "-n", NAMESPACE, "-f", key, (folder / SUMS).absolute())
    if done.returncode:
        raise InputError(f"--key: ssh-keygen cannot sign with {key}: {_said(done)}")


def check_signature(folder: Path, key: Path) -> str:
    """Returns the fingerprint of the key. Raises RunError if anything differs."""
    public = " ".join(key.read_text("utf-8", "replace").split()[:2])
    shown = _ssh_keygen("-l", "-f", "-", data=public.encode())
    if shown.returncode:
        raise InputError(f"--key: {key} is not an OpenSSH public key; give the .pub file")
    signed, signature = _read(folder, SUMS), _read(folder, SIGNATURE)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as signers:
        print("signer", public, file=signers, flush=True)
        options = "-n", NAMESPACE, "-f", signers.name, "-I", "signer", "-s", folder / SIGNATURE
        done = _ssh_keygen("-Y", "verify", *options, data=signed)
    if done.returncode or not re.fullmatch(ARMOUR, signature):
        raise RunError(f"{folder}: {SUMS} or its signature was changed, or another key signed it")
    check_sums(folder)
    return shown.stdout.decode().split()[1]


def check_sums(folder: Path) -> None:
    """Checks that the folder matches SHA256SUMS exactly. This does not detect a forgery."""
    lines = _read(folder, SUMS).decode(errors="replace").splitlines()
    listed, found = {line[66:]: line[:64] for line in lines}, _sums(folder)
    faults = [f"{name} was added" for name in found if name not in listed]
    faults += [f"{name} is missing" for name in listed if name not in found]
    faults += [
        f"{name} was changed" for name in found if listed.get(name) not in (None, found[name])
    ]
    if faults:
        raise RunError(f"{folder} has changed since it was signed: {'; '.join(faults)}")


def _read(folder: Path, name: str) -> bytes:
    if not (folder / name).is_file():
        raise RunError(f"{folder} has no {name}, so it is not a complete closed folder")
    return (folder / name).read_bytes()


def _sums(folder: Path) -> dict[str, str]:
    paths = (path for path in sorted(folder.iterdir()) if path.name not in (SUMS, SIGNATURE))
    return {path.name: _sha256(path) for path in paths}


def _sha256(path: Path) -> str:
    if not path.is_file():
        return "no file"  # a folder, or a link to one
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _ssh_keygen(
    *arguments: str | Path, data: bytes | None = None
) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(["ssh-keygen", *arguments], input=data, capture_output=True)
    except FileNotFoundError:
        raise RunError("ssh-keygen is not installed; Debian has it in openssh-client") from None


def _said(done: subprocess.CompletedProcess[bytes]) -> str:
    return " ".join(done.stderr.decode(errors="replace").strip().splitlines()[-2:])
