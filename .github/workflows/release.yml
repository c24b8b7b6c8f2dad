name: Release

# A run that is started by hand does everything except publish.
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
            # JavaScript actions run in an Alpine container only on x86-64.
            image: alpine:3.20
          # GitHub has announced that its last Intel runner for macOS ends in August 2027.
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
      - uses: actions/checkout@v5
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
      # This includes the libraries that only the tests load. `pack` leaves those out.
      - uses: actions/upload-artifact@v6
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
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - if: github.ref_type == 'tag'
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
      - uses: actions/download-artifact@v7
        with:
          path: build/artefacts
          pattern: "{darwin,linux,win32}-*"
      # This fails if the JSR package is over JSR's limit of 20 MiB.
      - run: deno task pack build/artefacts
      - uses: actions/upload-artifact@v6
        with:
          name: packages
          path: dist

  # Runs the tests and the README's example on the libraries that will be published.
  # scripts/cross/left_out.ts lists the tests that each platform skips.
  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        include:
          # Without --init, nothing in a container reaps the processes that a test orphans.
          - platform: linux-x64-gnu
            runner: ubuntu-24.04
            container: { image: "node:22-bookworm", options: --init }
            runtimes: deno node bun
          - platform: linux-arm64-gnu
            runner: ubuntu-24.04-arm
            container: { image: "node:22-bookworm", options: --init }
            runtimes: deno node bun
          - platform: linux-x64-musl
            runner: ubuntu-24.04
            container: { image: "node:22-alpine", options: --init }
            runtimes: node bun
          - { platform: darwin-x64, runner: macos-15-intel, runtimes: deno node bun }
          - { platform: darwin-arm64, runner: macos-15, runtimes: deno node bun }
          - { platform: win32-x64, runner: windows-2022, runtimes: deno node bun }
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.container }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - if: endsWith(matrix.platform, '-musl')
        shell: sh
        run: apk add bash build-base curl git linux-headers openssl unzip
      - run: git config --global core.autocrlf false && git config --global safe.directory '*'
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - if: contains(matrix.runtimes, 'deno')
        uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - if: ${{ !matrix.container }}
        uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - if: ${{ !endsWith(matrix.platform, '-musl') }}
        uses: oven-sh/setup-bun@v2
        with:
          bun-version: ${{ env.BUN_VERSION }}
      # setup-bun downloads only the build for glibc.
      - if: endsWith(matrix.platform, '-musl')
        run: |
          npm install --prefix /opt/bun "@oven/bun-linux-x64-musl@$BUN_VERSION"
          ln -s /opt/bun/node_modules/@oven/bun-linux-x64-musl/bin/bun /usr/local/bin/bun
      - if: endsWith(matrix.platform, '-gnu')
        env:
          DEBIAN_FRONTEND: noninteractive # slapd asks for a password otherwise.
        run: |
          apt-get update
          deno run -A scripts/system_packages.ts | xargs -r apt-get install -y --no-install-recommends
      - uses: ./.github/actions/test-tools
      # One test installs the package from git.
      - if: contains(matrix.runtimes, 'deno')
        uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ env.RUST_VERSION }}
      - uses: actions/download-artifact@v7
        with:
          name: ${{ matrix.platform }}
          path: rust/target/release
      - uses: actions/download-artifact@v7
        with:
          name: packages
          path: dist
      # Git's bash puts its own curl and libstdc++ ahead of the folders in GITHUB_PATH.
      - run: |
          if [ "$RUNNER_OS" = Windows ]; then export PATH=/c/msys64/ucrt64/bin:$PATH; fi
          node --import ./tests/support/node/register.js scripts/test_release.ts ${{ matrix.runtimes }}

  suite:
    uses: ./.github/workflows/ci.yml

  publish:
    if: github.event_name == 'push'
    needs: [test, suite]
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    environment: release
    permissions:
      contents: read
      id-token: write # npm and JSR use this token in place of a secret, and for provenance.
    steps:
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - uses: actions/setup-node@v5
        with:
          node-version: 24 # Trusted publishing needs npm 11.5.1, and Node 22 has npm 10.
          package-manager-cache: false
      - uses: actions/download-artifact@v7
        with:
          name: packages
          path: dist
      # Each package is published after its dependencies. A version that is already published is
      # skipped, so a failed job can run again. npm adds provenance if the repository is public.
      - shell: bash
        run: |
          # npm refuses a prerelease that names no tag.
          case "$GITHUB_REF_NAME" in *-*) tag=next ;; *) tag=latest ;; esac
          for tarball in ./dist/npm/fermata-async-{darwin,linux,win32,libraries,[0-9]}*.tgz; do
            id=$(tar -xOf "$tarball" package/package.json | jq -r '.name + "@" + .version')
            [ -n "$(npm view "$id" version 2>/dev/null)" ] ||
              npm publish "$tarball" --access public --tag "$tag"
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
      - uses: actions/checkout@v5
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
