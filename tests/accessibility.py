"""An automated check of a page's accessibility, by axe-core."""

from axe_playwright_python.sync_playwright import Axe


def assert_accessible(page):
    """Fail on anything serious in a Playwright page, as it stands now. Hidden parts are passed."""
    found = Axe().run(page, options={"resultTypes": ["violations"], "preload": False})
    faults = [
        f"{fault['id']}: {node['html'][:200]}\n{node['failureSummary']}"
        for fault in found.response["violations"]
        if fault["impact"] in ("serious", "critical")
        for node in fault["nodes"][:3]
    ]
    assert not faults, "\n\n".join(faults)
