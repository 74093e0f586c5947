name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `tests/released` reads the last release from the history
      - run: rustup update stable && rustup default stable
      # Ubuntu's Chromium is a snap, so the runner's Chrome stands in for it.
      - run: sudo ln -sf "$(command -v google-chrome)" /usr/local/bin/chromium
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
