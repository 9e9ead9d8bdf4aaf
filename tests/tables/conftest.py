import pytest

from smoothing_framework.tables import ReadOptions, read_series


@pytest.fixture
def read_lines(tmp_path):
    """Reads a file that is given on one line, with ¶ for its line ends."""

    def read(text, **options):
        (tmp_path / "data").write_text(text.replace("¶", "\n") + "\n", "utf-8")
        for name in ("columns", "where", "missing"):
            if isinstance(options.get(name), str):
                options[name] = [options[name]]
        return read_series(str(tmp_path / "data"), ReadOptions(**options))

    return read
