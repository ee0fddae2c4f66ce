# This has been checked with actionlint, and has never been run.
# Tests that need the real cities' data, Chromium or QGIS skip here. `.ci/run` runs them all.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      # With CI set, as GitHub sets it, a skipped test would fail the run.
      NODEGEO_ALLOW_SKIPS: "1"
      # The tests read their own files as UTF-8, which is not Windows' default.
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python scripts/bootstrap.py demo
      - run: python scripts/bootstrap.py test

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -e ".[test,lint]"
      - run: ruff check . && ruff format --check . && mypy && python .ci/lint_js.py
