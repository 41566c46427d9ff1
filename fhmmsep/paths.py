"""What every reader asks of a path before it looks at the content."""

from pathlib import Path

from fhmmsep.errors import InputError


def check_file(path: Path) -> None:
    """Readers pass over a file more than once, which a pipe does not allow."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("this is not a regular file: save its content to one first")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot open {path.name}: {error.strerror}") from None
    if not size:
        raise InputError("the file is empty")
