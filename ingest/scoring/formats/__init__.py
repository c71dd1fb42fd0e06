"""One module for each scoring format. `registry.py` lists them."""
