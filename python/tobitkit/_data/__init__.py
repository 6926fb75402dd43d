"""From a frame and formulas to checked arrays."""
