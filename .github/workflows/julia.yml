name: Julia

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  package:
    name: Julia ${{ matrix.julia }}, directly and from Python
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        julia: ["1.10", "1"]
    steps:
      - uses: actions/checkout@v4
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: julia --project=julia -e 'import Pkg; Pkg.instantiate(); Pkg.test()'
      - run: pip install ".[test]"
      - run: pytest tests/methods/sos/julia/test_live.py
        env:
          REACHAVOID_JULIA: julia
          JULIA_PROJECT: ${{ github.workspace }}/julia

  juliacall:
    name: Installed package, through juliacall
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install .
      - run: reachavoid julia setup
      - run: reachavoid crosscheck contraction-1 --degree 6
      - run: reachavoid crosscheck linear-unstable --degree 8 --solver hypatia
