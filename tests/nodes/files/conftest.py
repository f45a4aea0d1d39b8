import pytest

from nodes.files import FileOptions, read_table
from nodes.files.remedies import as_flags
from overlay.errors import BadInput


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file whose name gives nothing away, on a scale of 0:5."""

    def read(content, columns=None, scale=(0, 5), **options):
        path = tmp_path / "ratings"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(
            path, FileOptions(columns and columns.split(","), scale, **options, wording=as_flags)
        )

    return read


@pytest.fixture
def sheet(read):
    """Reads text in which a bar stands for a line break, on a scale of 1:5."""
    return lambda text, scale=(1, 5), **flags: read(text.replace("|", "\n"), scale=scale, **flags)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(content, **options):
        with pytest.raises(BadInput) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
