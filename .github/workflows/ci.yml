name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    # The tests name Debian 12's packages.
    container: { image: "node:20-bookworm", options: --init }
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: 1.95.0
          components: clippy, rustfmt
          targets: aarch64-apple-darwin, x86_64-pc-windows-gnu
      # Git distrusts a checkout that belongs to the runner's user.
      - run: chown -R root:root .
      - run: bash .ci/run
