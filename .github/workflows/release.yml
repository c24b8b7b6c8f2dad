name: Release

# Run by hand, it does everything but publish.
on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  DENO_VERSION: 2.9.6
  RUST_VERSION: 1.95.0

jobs:
  build:
    strategy:
      matrix:
        include:
          # AlmaLinux 8 has glibc 2.28, the oldest that Node 20 runs on.
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: "almalinux:8" }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: "almalinux:8" }
          - { platform: darwin-x64, runner: macos-15-intel, image: "" }
          - { platform: darwin-arm64, runner: macos-15, image: "" }
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.image }}
    timeout-minutes: 45
    steps:
      - if: matrix.image != ''
        run: |
          dnf install -y diffutils file findutils gcc-toolset-13-gcc git make
          echo /opt/rh/gcc-toolset-13/root/usr/bin >>"$GITHUB_PATH"
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ env.RUST_VERSION }}
      - working-directory: rust
        env:
          CARGO_PROFILE_RELEASE_STRIP: symbols
          MACOSX_DEPLOYMENT_TARGET: "11.0"
        run: cargo build --release --locked -p fermata-abi -p fermata-dlopen -p fermata-tls
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: |
            rust/target/release/libfermata*.so
            rust/target/release/libfermata*.dylib
          if-no-files-found: error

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
          pattern: "{linux,darwin}-*"
      - run: deno task pack build/artefacts
      - uses: actions/upload-artifact@v4
        with:
          name: packages
          path: dist

  # Installs the very packages that will be published, on each platform.
  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ env.DENO_VERSION }}
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          package-manager-cache: false
      - uses: actions/download-artifact@v4
        with:
          name: packages
          path: dist
      - run: npm ci --prefix scripts/tools --ignore-scripts
      - run: deno test --allow-all --no-check tests/install/{jsr,cache,npm}.test.ts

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
      # Deno skips a version that JSR has, so the job can run again if npm fails.
      - working-directory: dist/jsr
        run: deno publish
      - run: npm publish ./dist/*.tgz --provenance --access public
