"""The data layer: sources of rows, blocks of rows, and the kernels that read them."""
