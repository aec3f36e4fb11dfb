"""Interactive neuron segmentation by active learning of superpixel boundaries."""
