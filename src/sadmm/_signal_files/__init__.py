"""The files of ``sadmm denoise``: tables and images, which are written back as they were read."""
