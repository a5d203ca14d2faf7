import pytest

from tests.orsa.small_orsa import Example


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("orsa")
        patch.setenv("PERENNE_HOME", str(folder / "home"))
        yield Example(folder)
