# The GPU tests on Metal and on DX12's WARP, and the wheels. docs/gpu.md says whether this has run.
name: platforms

on:
  workflow_dispatch:
  pull_request:
    paths: ["src/backend/**", "shaders/**", "Cargo.*", ".github/workflows/platforms.yml"]

permissions:
  contents: read

jobs:
  gpu:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, api: metal, features: default }
          - { os: windows-latest, api: dx12, features: dxc }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      WGPU_BACKEND: ${{ matrix.api }}
    steps:
      - uses: actions/checkout@v4
      - run: cargo run --locked --release --features ${{ matrix.features }} -- devices --check
      - run: cargo test --locked --release --features ${{ matrix.features }} --lib backend

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: PyO3/maturin-action@v1
        with:
          args: --locked --release --out dist --features ${{ runner.os == 'Windows' && 'python,dxc' || 'python' }}
          manylinux: auto
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist
