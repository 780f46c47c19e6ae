"""Records in, a Profile out: line weights, clipping, regularisation and error scaling."""
