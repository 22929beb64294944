import pytest

from tests.service.clients import check_node, check_other_routes, check_python
from tests.support.gguf import small_gguf
from tests.support.service import service


@pytest.fixture(scope="module")
def running():
    with service("--samples", 4, "--model", small_gguf(), "--entailment", "lexical") as started:
        yield started


@pytest.mark.parametrize("check", [check_python, check_other_routes, check_node])
@pytest.mark.slow
def test_the_openai_clients_in_front_of_the_embedded_model(running, check):
    check(running)
