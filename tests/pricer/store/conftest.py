import pytest

from barrierdesk.store import Store
from tests.toy_models import add_toy, flatten_world


@pytest.fixture
def store(tmp_path):
    """An empty store over a built-in toy@b1 that prices the test trade at 5."""
    built_in, own = tmp_path / "built-in", tmp_path / "own"
    own.mkdir()
    add_toy(Store(built_in, built_in), 0.05)
    return Store(own, built_in)


@pytest.fixture
def reopen(store):
    """The store as a program that has just started sees it."""
    return lambda: Store(store.path, store.built_in)


@pytest.fixture
def flat_world(monkeypatch):
    flatten_world(monkeypatch)
