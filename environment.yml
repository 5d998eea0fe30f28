# For conda users: conda env create -f environment.yml, from the root of the checkout.
# conda supplies Python, and pip the same exact versions that make installs.
# A test holds this file consistent with them, but it has not been run through conda.
name: sade
channels:
  - conda-forge
dependencies:
  - python=3.11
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
