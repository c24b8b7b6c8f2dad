name: Release

# Run by hand, it does everything but publish.
on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  BUN_VERSION: 1.5.0
  DENO_VERSION: 2.9.6
  RUST_VERSION: 1.95.0

jobs:
  build:
    strategy:
      matrix:
        include:
          # AlmaLinux 8 has glibc 2.28, the oldest that Node 20 runs on.
          - platform: linux-x64-gnu
            target: x86_64-unknown-linux-gnu
            runner: ubuntu-24.04
            image: almalinux:8
          - platform: linux-arm64-gnu
            target: aarch64-unknown-linux-gnu
            runner: ubuntu-24.04-arm
            image: almalinux:8
          - platform: linux-x64-musl
            target: x86_64-unknown-linux-musl
            runner: ubuntu-24.04
            image: alpine:3.20
          - { platform: darwin-x64, target: x86_64-apple-darwin, runner: macos-15-intel }
          - { platform: darwin-arm64, target: aarch64-apple-darwin, runner: macos-15 }
          - { platform: win32-x64, target: x86_64-pc-windows-gnu, runner: ubuntu-24.04 }
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.image }}
    timeout-minutes: 45
    steps:
      - if: startsWith(matrix.image, 'almalinux')
        run: |
          dnf install -y diffutils file findutils gcc-toolset-13-gcc git make
          echo /opt/rh/gcc-toolset-13/root/usr/bin >>"$GITHUB_PATH"
      - if: startsWith(matrix.image, 'alpine')
        run: apk add bash build-base curl git linux-headers
      - if: matrix.platform == 'win32-x64'
        run: sudo apt-get update && sudo apt-get install -y g++-mingw-w64-x86-64-win32 nasm
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ env.RUST_VERSION }}
          targets: ${{ matrix.target }}
      - working-directory: rust
        env:
          CARGO_PROFILE_RELEASE_STRIP: symbols
          MACOSX_DEPLOYMENT_TARGET: "11.0"
        run: cargo build --release --locked --target ${{ matrix.target }}
      # With the libraries that only the tests load.
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: |
            rust/target/${{ matrix.target }}/release/*.so
            rust/target/${{ matrix.target }}/release/*.dylib
            rust/target/${{ matrix.target }}/release/*.dll
          if-no-files-found: error
      - if: matrix.platform != 'win32-x64'
        working-directory: rust
        run: cargo test --release --locked --target ${{ matrix.target }} --package fermata-core

  pack:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - if: github.ref_type == 'tag'
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
      - uses: actions/download-artifact@v4
        with:
          path: build/artefacts
          pattern: "{darwin,linux,win32}-*"
      - run: deno task pack build/artefacts
      - uses: actions/upload-artifact@v4
        with:
          name: packages
          path: dist

  # The suite and the README's example, with the very libraries and tarball that will be published.
  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        include:
          - platform: linux-x64-gnu
            runner: ubuntu-24.04
            image: node:22-bookworm
            runtimes: deno node bun
          - platform: linux-arm64-gnu
            runner: ubuntu-24.04-arm
            image: node:22-bookworm
            runtimes: deno node bun
          - platform: linux-x64-musl
            runner: ubuntu-24.04
            image: node:22-alpine
            runtimes: node bun
          - { platform: darwin-x64, runner: macos-15-intel, runtimes: deno node bun }
          - { platform: darwin-arm64, runner: macos-15, runtimes: deno node bun }
          - { platform: win32-x64, runner: windows-2022, runtimes: deno node bun }
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.image }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - if: endsWith(matrix.platform, '-musl')
        shell: sh
        run: apk add bash build-base curl git linux-headers openssl unzip
      - run: git config --global core.autocrlf false && git config --global safe.directory '*'
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - if: contains(matrix.runtimes, 'deno')
        uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - if: ${{ !endsWith(matrix.platform, '-musl') }}
        uses: oven-sh/setup-bun@v2
        with:
          bun-version: ${{ env.BUN_VERSION }}
      # That action fetches only the build for glibc.
      - if: endsWith(matrix.platform, '-musl')
        run: |
          npm install --prefix /opt/bun "@oven/bun-linux-x64-musl@$BUN_VERSION"
          ln -s /opt/bun/node_modules/@oven/bun-linux-x64-musl/bin/bun /usr/local/bin/bun
      - if: endsWith(matrix.platform, '-gnu')
        run: apt-get update && deno run -A scripts/system_packages.ts | xargs -r apt-get install -y
      - uses: ./.github/actions/test-tools
      # One test installs the package from git.
      - if: contains(matrix.runtimes, 'deno')
        uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ env.RUST_VERSION }}
      - uses: actions/download-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: rust/target/release
      - uses: actions/download-artifact@v4
        with:
          name: packages
          path: dist
      # Git's bash puts its own curl and libstdc++ ahead of all that is in GITHUB_PATH.
      - run: |
          if [ "$RUNNER_OS" = Windows ]; then export PATH=/c/msys64/ucrt64/bin:$PATH; fi
          node --import ./tests/support/node/register.js scripts/test_release.ts ${{ matrix.runtimes }}

  suite:
    uses: ./.github/workflows/ci.yml

  publish:
    if: github.ref_type == 'tag'
    needs: [test, suite]
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    environment: release
    permissions:
      contents: read
      id-token: write # Both registries take it in place of a secret, and for provenance.
    steps:
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - uses: actions/setup-node@v5
        with:
          node-version: 24
          package-manager-cache: false
      - uses: actions/download-artifact@v4
        with:
          name: packages
          path: dist
      # Each package after those that it depends on. What is there is skipped, so the job can run again.
      - run: |
          # npm refuses a prerelease that names no tag.
          case "$GITHUB_REF_NAME" in *-*) tag=next ;; *) tag=latest ;; esac
          for tarball in ./dist/npm/fermata-async-[a-z]*.tgz ./dist/npm/fermata-async-[0-9]*.tgz; do
            id=$(tar -xOf "$tarball" package/package.json | jq -r '.name + "@" + .version')
            [ -n "$(npm view "$id" version 2>/dev/null)" ] ||
              npm publish "$tarball" --provenance --access public --tag "$tag"
          done
      - working-directory: dist/jsr
        run: deno publish

  publish-crate:
    needs: publish
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    environment: release
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - id: auth
        uses: rust-lang/crates-io-auth-action@v1
      - working-directory: rust
        env:
          CARGO_REGISTRY_TOKEN: ${{ steps.auth.outputs.token }}
        run: |
          cargo info --registry crates-io "fermata-extension@${GITHUB_REF_NAME#v}" ||
            cargo publish --locked --package fermata-extension
