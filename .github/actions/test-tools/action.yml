name: Test tools
description: Installs the programs that the tests need on macOS and Windows, and the tools from npm

runs:
  using: composite
  steps:
    # The tests compare with GNU's sha256sum and OpenSSL 3's command.
    - if: runner.os == 'macOS'
      shell: bash
      run: |
        brew install coreutils openssl@3
        echo "$(brew --prefix coreutils)/libexec/gnubin" >>"$GITHUB_PATH"
        echo "$(brew --prefix openssl@3)/bin" >>"$GITHUB_PATH"
    # The runner's own curl has no HTTP/2, and takes no PEM key.
    - if: runner.os == 'Windows'
      uses: msys2/setup-msys2@v2
      with:
        release: false
        update: true
        msystem: UCRT64
        pacboy: curl:p gcc:p openssl:p
    - shell: bash
      run: npm ci --prefix scripts/tools --ignore-scripts
