# conda supplies Python, and pip the same exact versions that make installs:
#     PYTHONNOUSERSITE=1 conda env create -f environment.yml
# Without that variable, pip may uninstall packages from your home folder. docs/installing.md has the rest.
name: sade
channels:
  - conda-forge
dependencies:
  - python=3.12  # on Windows, 3.11 cannot find a checkout whose path has an accent
  - pip
  - pip:
      - scipy==1.17.1
      - pandas==3.1.2
      - matplotlib==3.11.2
      - papermill==2.7.0
      - jupyterlab==4.7.0
      - nbval==0.11.0
      - joblib==1.6.0
      - -r requirements.txt  # the rest, with NumPy and numba, whose versions depend on the platform
      - -e .
variables:
  PYTHONNOUSERSITE: "1"  # the environment ignores the packages in your home folder
