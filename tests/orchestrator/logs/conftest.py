import pytest

from tiersense.orchestrator.logs import LogOptions, open_log


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a log, and give back its rows and the finished Log."""

    def read(content, channels=None, required=(), **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_log(path, LogOptions(**options), channels=channels, required=required) as log:
            return list(log), log

    return read
