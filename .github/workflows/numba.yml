# The CPU backend uses some of Numba's internals, so a change to them should show before its release.
name: Numba's pre-releases

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: make .venv/has-test
      - run: .venv/bin/python -m pip install --upgrade --pre numba
      - run: make test
