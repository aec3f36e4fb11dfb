"""The scripts that make everything that ships as weights."""
