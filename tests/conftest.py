import gc
import ipaddress
import os
import shutil
import socket
import time
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from tests.towns import Town

PROJECT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# XlsxWriter would store an error such as #REF! as text, which Excel never does.
pd.set_option("io.excel.xlsx.writer", "openpyxl")

# Here, so that it also holds for fixtures of any scope: every read is a real one.
os.environ["NODEGEO_STREET_CACHE_MB"] = "0"
# Two runs have the same date, 15 January 2027, even across midnight.
os.environ["SOURCE_DATE_EPOCH"] = "1800000000"


def pytest_collection_finish():
    """Spare every test from searching the libraries' million objects for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and not os.environ.get("NODEGEO_ALLOW_SKIPS"):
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


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each wait for a server, which is noted and not sat out."""
    noted = []
    monkeypatch.setattr(time, "sleep", lambda seconds: seconds and noted.append(seconds))
    return noted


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


@pytest.fixture
def browser_page():
    """A page of Chromium, offline, on which any error or request fails the test."""
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("chromium is not on the path")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        yield page
        browser.close()
    assert faults == []


@pytest.fixture
def open_map(browser_page, tmp_path):
    """Save a result, and open one of its pages from disk."""

    def open_map(result, name="map.html"):
        browser_page.goto((result.save(tmp_path / "out") / name).as_uri())
        return browser_page

    return open_map


@pytest.fixture
def river(town):
    """Homes at A and jobs at B, 2 minutes apart by the near bridge (way 2) and 4 by the far one."""
    fast = {"maxspeed": "60"}
    town.street((0, 0), (500, 0), name="West Road", **fast)
    town.street((500, 0), (1500, 0), name="Near Bridge", ref="HI 1;HI 2", bridge="yes", **fast)
    town.street((1500, 0), (2000, 0), name="East Road", **fast)
    town.street(
        (0, 0), (0, 1000), (2000, 1000), (2000, 0), name="Far Bridge", highway="primary", **fast
    )
    town.zone("A", (0, 0), workers=10, jobs=0)
    town.zone("B", (2000, 0), workers=0, jobs=10)
    return town
