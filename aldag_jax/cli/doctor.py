"""The command that checks an installation."""

import os
import platform

import click

from aldag_jax.cli import flags, printing
from aldag_jax.version import __version__

_PACKAGES = ("jax", "jaxlib", "numpy", "pandas")
_EXTRAS = {
    "excel": "python-calamine",
    "spss": "pyreadstat",
    "parquet": "pyarrow",
    "r": "rdata",
    "plot": "pygraphviz",
    "tables": "python-docx",
    "fit": "optax",
    "sklearn": "scikit-learn",
}


def _version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@click.command()
@click.option("--device", help="The device to compare with the CPU; by default the GPUs, if any.")
@flags.as_json
def doctor(device: str | None, as_json: bool) -> int:
    """List the devices, and compare a GPU's results with the CPU's."""
    from aldag_jax.evaluation.devices import compare_with_cpu
    from aldag_jax.kernels.runtime import find_devices

    present = find_devices(None)
    device = device or ("gpu" if present[0].platform == "gpu" else None)
    if device is not None:
        find_devices(device)
    versions = {"aldag_jax": __version__, "Python": platform.python_version()}
    versions |= {package: str(_version(package)) for package in _PACKAGES}
    extras = {extra: _version(package) is not None for extra, package in _EXTRAS.items()}
    devices = [f"{d.platform}:{at} ({d.device_kind})" for at, d in enumerate(present)]
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    checks = {} if device is None else compare_with_cpu(device)
    if as_json:
        found = {"versions": versions, "extras": extras, "devices": devices, "cache": cache}
        printing.as_json(found | {"compared": device, "agrees_with_cpu": checks})
    else:
        verdicts = [f"  {name}: {'agrees' if ok else 'DIFFERS'}" for name, ok in checks.items()]
        printing.lines(
            [
                ", ".join(f"{name} {version}" for name, version in versions.items()),
                "Extras: "
                + ", ".join(e + ("" if ok else " (missing)") for e, ok in extras.items()),
                f"Compiled kernels: {cache or 'not kept'}",
                f"Devices: {', '.join(devices)}",
                f"{device} against the CPU:"
                if checks
                else "JAX sees no GPU, so nothing was compared.",
                *verdicts,
            ]
        )
    return 0 if all(checks.values()) else 1
