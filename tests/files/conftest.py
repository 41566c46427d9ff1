import pytest

from fhmmsep.power.files import read_meter


@pytest.fixture
def read(tmp_path):
    """Read a table that is given as bytes, or as a header and rows of cells."""

    def write_and_read(header, rows=(), **options):
        content = header
        if isinstance(header, str):
            lines = [header, *(",".join(map(str, row)) for row in rows)]
            content = "\n".join(lines).encode()
        (tmp_path / "export.csv").write_bytes(content)
        return read_meter(tmp_path / "export.csv", **options)

    return write_and_read
