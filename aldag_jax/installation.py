"""The command that adds an extra to this installation, however it was made."""

import os
import re
import shlex
import sys
from pathlib import Path


def install_command(extra: str) -> str:
    """It names the extra's own packages, since the project's source may no longer be at hand."""
    from importlib import metadata

    try:
        installed = metadata.distribution("aldag_jax")
    except metadata.PackageNotFoundError:
        return _as_typed([sys.executable, "-m", "pip", "install", _in_this_checkout(extra)])
    pairs = (own.partition(";")[::2] for own in installed.requires or ())
    packages = [own.strip() for own, marker in pairs if re.search(f"['\"]{extra}['\"]", marker)]
    packages = packages or [_in_this_checkout(extra)]
    if Path(sys.prefix, "pipx_metadata.json").exists():
        return _as_typed(["pipx", "inject", Path(sys.prefix).name, *packages])
    if (installed.read_text("INSTALLER") or "").strip() == "uv":  # which brings no pip
        return _as_typed(["uv", "pip", "install", "--python", sys.executable, *packages])
    return _as_typed([sys.executable, "-m", "pip", "install", *packages])


def _in_this_checkout(extra: str) -> str:
    return f"{Path(__file__).parent.parent}[{extra}]"


def _as_typed(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    import subprocess  # late, since every command imports this module as it starts

    return " ".join(f'"{own}"' if ">" in own else subprocess.list2cmdline([own]) for own in words)
