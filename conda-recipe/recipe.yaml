# For rattler-build; docs/install.md has the command.
# A test keeps the version and the dependencies the same as in pyproject.toml.
package:
  name: napari-activeedge
  version: "0.2.0"

source:
  path: ..

build:
  number: 0
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    # The kernels use the stable ABI, so one package serves Python 3.11 and later.
    version_independent: true
    entry_points:
      - activeedge = napari_activeedge.cli:main

requirements:
  build:
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
  host:
    - python 3.11.*
    - python-abi3 3.11.*
    - cython >=3.1,<4
    - pip
    - setuptools >=77
  # No Qt binding here: a second one would break the napari that the user already has.
  run:
    - python >=3.11
    - bioimage-cpp >=0.10,<0.11
    - charset-normalizer >=3.3
    - cryptography >=42
    - dask-core >=2025.1
    - distributed >=2025.1
    - filelock >=4.6
    - h5py >=3.11
    - imagecodecs >=2026.1.1
    - lazy-loader >=0.4
    - magicgui >=0.10
    - mrcfile >=1.5
    - napari >=0.9
    - numcodecs >=0.14
    - numpy >=2.0
    - onnx >=1.17
    - onnxruntime >=1.20
    - openpyxl >=3.1
    - pillow >=11
    - platformdirs >=4.3
    - pooch >=1.8
    - psutil >=6.0
    - psygnal >=0.14.2
    - pyamg >=5.2
    - pydantic >=2.8
    - pyqtgraph >=0.13.7
    - qtpy >=2.4
    - requests >=2.31
    - scikit-image >=0.25
    - scikit-learn >=1.6,<2
    - scipy >=1.15.3
    - superqt >=0.7.8
    - threadpoolctl >=3.5
    - tifffile >=2025.5.21
    - tqdm >=4.66
    - zarr >=3.1,<4

tests:
  - script: python scripts/check_install.py
    files:
      source:
        - scripts/check_install.py

about:
  summary: Segment neurons in electron microscopy by answering a few hundred yes/no questions
  license: BSD-3-Clause
  license_file: LICENSE
