"""Converting the values in a file to 8-bit images, probabilities and dense labels."""
