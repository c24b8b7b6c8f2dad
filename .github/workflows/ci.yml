name: CI

on:
  push:
    branches: ["**"]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    # The tests name Debian 12's packages.
    container: { image: "node:20-bookworm", options: --init }
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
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

  oldest-rust:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - id: stated
        run: sed -n 's/^rust-version = "\(.*\)"/version=\1/p' rust/Cargo.toml >>"$GITHUB_OUTPUT"
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ steps.stated.outputs.version }}
      - working-directory: rust
        run: cargo build --locked --workspace

  # As in a release, the libraries for Windows are built on Linux.
  libraries:
    # The Release workflow calls this one, but builds and tests its own libraries.
    if: github.workflow == 'CI'
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: aarch64-apple-darwin, runner: macos-15 }
          - { target: x86_64-pc-windows-gnu, runner: ubuntu-24.04 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y g++-mingw-w64-x86-64-win32 nasm
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: 1.95.0
          targets: ${{ matrix.target }}
      - working-directory: rust
        run: cargo build --release --locked --target ${{ matrix.target }}
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.target }}
          path: |
            rust/target/${{ matrix.target }}/release/*.dylib
            rust/target/${{ matrix.target }}/release/*.dll
          if-no-files-found: error

  quick:
    needs: libraries
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: aarch64-apple-darwin, runner: macos-15 }
          - { target: x86_64-pc-windows-gnu, runner: windows-2022 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - uses: ./.github/actions/test-tools
      - uses: actions/download-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: rust/target/release
      # Git's bash puts its own curl and libstdc++ ahead of the folders in GITHUB_PATH.
      - run: |
          if [ "$RUNNER_OS" = Windows ]; then export PATH=/c/msys64/ucrt64/bin:$PATH; fi
          node --import ./tests/support/node/register.js scripts/test_release.ts --quick deno node
