"""What all the pages share."""

import pytest

from nodegeo.outputs.web.pages import put_plainly
from tests.accessibility import assert_accessible


@pytest.mark.parametrize(
    ("warning", "plain"),
    [
        (
            "35% of speeds are guessed. `speeds` in [network] changes the guesses.",
            "35% of speeds are guessed.",
        ),
        (
            'There are 15 for 12.5 jobs. The rest are left. To scale, set balance = "jobs".',
            "There are 15 for 12.5 jobs. The rest are left.",
        ),
        (
            "`max_cost` in [allocation] limits the cost. Add [traffic]. Check the roads.",
            "“max cost” in the settings limits the cost. Check the roads.",
        ),
        (
            'hazard = "auto" has no effect with method = "sweep".',
            "The hazard “auto” has no effect with the method “sweep”.",
        ),
        (
            'Lanes take the load of close = { name = "St. Paul Road" }: Elm St. North.',
            "Lanes take the load of the edit “close: name St. Paul Road”: Elm St. North.",
        ),
        (
            "Cut off: 9 zones: 89a9012, 15003981200 (4 km) and 7 more. If so, use a wider extract.",
            "Cut off: 9 zones.",
        ),
        ("'jobs' is empty in 2 rows (71, 226).", "'jobs' is empty in 2 rows."),
        ("Left out: 1 zone: Hill (2 km).", "Left out: 1 zone: Hill (2 km)."),
        ("my_zones.csv: 3 rows are left out.", "my_zones.csv: 3 rows are left out."),
    ],
)
def test_a_warning_keeps_its_finding_and_loses_its_keys(warning, plain):
    assert put_plainly(warning) == plain


def test_the_accessibility_check_can_fail(browser_page):
    page = "<html lang=en><title>A page</title><main><h1>A page</h1>{}</main></html>"
    browser_page.set_content(page.format("<button>Go</button>"))
    assert_accessible(browser_page)
    browser_page.set_content(page.format("<button></button>"))
    with pytest.raises(AssertionError, match="button-name"):
        assert_accessible(browser_page)
