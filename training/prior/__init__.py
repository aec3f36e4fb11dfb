"""Making the prior that ships with the package, from synthetic tissue alone."""
