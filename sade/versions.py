"""The installed libraries' versions, as a result or a record states them."""

from importlib.metadata import version

from sade import __version__


def library_versions() -> dict[str, str]:
    """Of those libraries whose arithmetic or random numbers decide a result."""
    return {name: version(name) for name in ("numpy", "scipy", "numba")}


def software() -> str:
    """What, besides the seed, decides a result."""
    versions = {"sade": __version__} | library_versions()
    return ", ".join(f"{name} {number}" for name, number in versions.items())
