# This workflow has not been run on a hosted service yet. The script that it calls runs locally.
name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # one check installs hybrid from a clone of this checkout
      - uses: actions/setup-python@v5
        with:
          # The last becomes python3. The script finds the newest by itself.
          python-version: |
            3.13
            3.11
      - run: bash .ci/run
