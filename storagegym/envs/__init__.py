"""What all environments share: the compiled step, the batch, and the adapters to Gymnasium."""
