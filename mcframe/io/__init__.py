"""Files: the HDF5 layout and the readers of input files."""
