import pytest
from hypothesis import HealthCheck, settings

from support import SCENARIO

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile(
    "fuzz",
    settings.get_profile("seeded"),
    max_examples=10_000,
    derandomize=False,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def scenario(write):
    return write("sir.toml", SCENARIO)
