"""An image with its superpixels and their graph, held in memory or in blocks on disk."""
