"""The back ends that run the kernels: the compiled extension, or a GPU through CuPy."""
