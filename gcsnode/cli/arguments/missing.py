"""Says how to get a library that only some commands need. The Debian package leaves them out."""

_SCIENTIFIC = ("networkx", "numpy", "scipy")


def how_to_install(*libraries: str) -> str:
    packages = " ".join(f"python3-{name}" for name in libraries)
    return (
        f"run `pip install {' '.join(libraries)}`, "
        f"or `apt install {packages}` if gcsnode came from its Debian package"
    )


def explain(error: ModuleNotFoundError) -> str | None:
    """None if the library is one that no working installation lacks."""
    library = (error.name or "").partition(".")[0]
    if library not in _SCIENTIFIC:
        return None
    return f"this command needs {library}, which is not installed; {how_to_install(*_SCIENTIFIC)}"
