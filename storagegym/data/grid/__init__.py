"""From channels to a `Series`, on one regular grid of whole days."""
