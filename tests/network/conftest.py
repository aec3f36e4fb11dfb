import pytest

from tests.network.cases import tiny_network


@pytest.fixture(scope="session")
def flat_network():
    return tiny_network(flat=True)
