"""Training the network that ships with the package."""
