import ipaddress
import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings

from tests.towns import Town

PROJECT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


def is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch, tmp_path):
    """Fail any connection or look-up beyond this machine, and keep out of the user's cache."""

    def guard(owner, name, host_of):
        real = getattr(owner, name)

        def guarded(*args, **kwargs):
            if not is_loopback(host_of(args)):
                pytest.fail(f"A test tried to reach {host_of(args)}")
            return real(*args, **kwargs)

        monkeypatch.setattr(owner, name, guarded)

    for name in ("connect", "connect_ex"):
        guard(socket.socket, name, lambda a: a[1][0] if isinstance(a[1], tuple) else "localhost")
    for name in ("getaddrinfo", "gethostbyname"):
        guard(socket, name, lambda args: args[0])
    monkeypatch.setenv("NODEGEO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")


@pytest.fixture(scope="session")
def project():
    return PROJECT


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("NODEGEO_TEST_DATA") or PROJECT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"the real cities' data is not at {folder}; set NODEGEO_TEST_DATA")
    return folder


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path)


@pytest.fixture
def config(town):
    """The configuration file of a street with three zones on it."""
    town.street((0, 0), (1000, 0), (3000, 0), maxspeed="60")
    town.zone("01", (0, 0), workers=10, jobs=2)
    town.zone("02", (1000, 0), workers=5, jobs=4)
    town.zone("03", (3000, 0), workers=0, jobs=6)
    return town.config()
