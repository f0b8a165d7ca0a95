"""What a certificate may ask of the kernel. The search keeps to the same limits."""

MIN_PRECISION, MAX_PRECISION = 2, 1024
MAX_ORDER = 12
