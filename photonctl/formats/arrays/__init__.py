"""Files of arrays: NumPy's, MATLAB's and HDF5."""
