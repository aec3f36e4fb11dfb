"""Networks that find membranes: the built-in one, earlier models' U-Nets, and bioimage.io's."""
