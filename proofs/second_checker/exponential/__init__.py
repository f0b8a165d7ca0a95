"""Steps that follow a linear part exactly, as docs/exponential-steps.md defines them."""
