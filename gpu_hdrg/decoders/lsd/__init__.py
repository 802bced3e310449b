"""`bp-lsd`, the decoder for any check matrix. kernels/lsd has the method."""
