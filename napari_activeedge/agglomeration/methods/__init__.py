"""One module for each merge method. `registry.MERGE_METHODS` lists them."""
