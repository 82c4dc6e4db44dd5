"""The checker for affine closed loops with Gaussian noise. docs/linear.md has the argument."""
