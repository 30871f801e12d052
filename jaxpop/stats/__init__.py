"""Pure JAX estimators: arrays and PyTrees in and out, explicit keys, any leading batch axes."""
