"""Building the book: `builder` runs the notebooks and Sphinx, and `pages` finishes the pages."""

from pathlib import Path


def sources() -> Path:
    """The book's sources: inside an installed package, or else around a checkout of it."""
    package = Path(__file__).resolve().parents[1]
    return package / "_book" if (package / "_book").is_dir() else package.parents[1]
