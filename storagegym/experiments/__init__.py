"""What the experiments of all papers share: claims and charts."""
