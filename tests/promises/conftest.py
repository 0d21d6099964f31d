import os

import pytest

from scripts.support.release import RELEASES, UnavailableError

pytest.register_assert_rewrite("tests.promises.release")


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def released(request):
    from tests.promises.release import Version

    try:
        request.param.install()
    except UnavailableError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    version = Version(request.param.source, request.param.site)
    # Were today's package imported in its place, every test here would pass.
    assert str(version.site) in version.python("-c", "import gcsnode; print(gcsnode.__file__)")
    return version
