name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install the programs that some tests need
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends xrootd-server texlive-latex-base chromium-browser
      - run: make lint
      - run: make test
      - run: make test-slow
      - run: make docs
