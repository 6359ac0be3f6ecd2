# This configuration has not been run on Read the Docs yet. .ci/run builds the same manual locally.
version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.11"

python:
  install:
    - requirements: requirements.txt

sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
