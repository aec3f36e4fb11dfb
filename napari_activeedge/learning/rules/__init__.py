"""One module for each query rule, with a class ``Rule``. `registry.QUERY_RULES` lists them."""
