# For radioconda, and any environment with conda-forge's GNU Radio. docs/troubleshooting.md says how to build it.
# For conda-forge itself, also give the release's source.url and sha256, about.homepage and extra.recipe-maintainers.
schema_version: 1

context:
  version: "1.3.0"
  python_min: "3.10"

package:
  name: gnuradio-ambc
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  noarch: python
  python:
    entry_points:
      - ambc = gnuradio.ambc.cli:main
  script:
    - python -m pip install . --no-deps --no-build-isolation
    - mkdir -p "$PREFIX/share/gnuradio/grc/blocks" "$PREFIX/share/gnuradio/examples"
    - cp grc/*.yml "$PREFIX/share/gnuradio/grc/blocks"
    - cp -r examples "$PREFIX/share/gnuradio/examples/ambc"

requirements:
  host:
    - python ${{ python_min }}.*
    - pip
    - setuptools >=66
  run:
    - __linux  # it locks files, and handles signals and processors, as only Linux does
    - python >=${{ python_min }}
    - gnuradio-core 3.10.*
    - numpy >=1.21
    - scipy >=1.10
    - numba >=0.60
    - pyzmq >=24
    - pyyaml >=5.4
    - matplotlib-base >=3.6
    - tqdm >=4.64
    - pyqtgraph >=0.12

tests:
  - python:
      imports:
        - gnuradio.ambc
      pip_check: true
      python_version: ${{ python_min }}.*
  - script:
      - ambc demo --message "by conda" | grep "by conda"
      - test -f "$PREFIX/share/gnuradio/grc/blocks/ambc_receiver.block.yml"

about:
  summary: An ambient-backscatter testbed for GNU Radio
  description: |
    Blocks and commands that simulate, transmit and receive the bits that a device sends by reflecting
    Wi-Fi, DVB-T, LTE or any other signal, from recordings or from software-defined radios.
  license: GPL-3.0-or-later
  license_file: LICENSE
