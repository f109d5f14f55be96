import pytest

import mrtbinary as mrt


@pytest.fixture
def read(tmp_path):
    """Save text or bytes in a file, and read it."""

    def saved(content, name="trial.csv", **overrides):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mrt.read_trial(tmp_path / name, **overrides)

    return saved
