name: Test tools
description: Installs the programs that the tests need on macOS and Windows, and the tools from npm

runs:
  using: composite
  steps:
    # The tests use GNU's sha256sum, and OpenSSL 3 in both curl and openssl. Apple's use LibreSSL.
    - if: runner.os == 'macOS'
      shell: bash
      env:
        HOMEBREW_NO_INSTALL_UPGRADE: "1"
      run: |
        brew install coreutils curl openssl@3
        echo "$(brew --prefix coreutils)/libexec/gnubin" >>"$GITHUB_PATH"
        echo "$(brew --prefix curl)/bin" >>"$GITHUB_PATH"
        echo "$(brew --prefix openssl@3)/bin" >>"$GITHUB_PATH"
    # The runner's own curl has no HTTP/2, and cannot read a PEM key.
    - if: runner.os == 'Windows'
      uses: msys2/setup-msys2@v2
      with:
        release: false
        update: true
        msystem: UCRT64
        pacboy: curl:p gcc:p openssl:p
    - shell: bash
      run: npm ci --prefix scripts/tools --ignore-scripts
