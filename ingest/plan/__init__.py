"""Work out what each night should have, and what of it the store lacks."""
