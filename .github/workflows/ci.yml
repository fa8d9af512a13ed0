name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # The oldest and the newest of the classifiers in pyproject.toml.
        python: ["3.11", "3.15"]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - name: Install HDF5, to build h5py where it has no wheel
        if: matrix.python == '3.15'
        run: sudo apt-get update -qq && sudo apt-get install -y -qq libhdf5-dev pkg-config
      - run: make docs DOCS=.venv-test
      - run: make test
      - name: Keep the site
        if: matrix.python == '3.11'
        uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
