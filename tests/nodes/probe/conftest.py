from contextlib import ExitStack

import pytest

from tests.web_server import WebServer


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(WebServer(**options))
