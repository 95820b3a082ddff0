"""The accelerated proximal gradient method, for a costly prox or an ``A`` without entries."""
