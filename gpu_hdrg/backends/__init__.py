"""Where kernels run: the compiled extension, or a GPU through CuPy."""
