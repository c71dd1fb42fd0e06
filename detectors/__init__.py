"""Arrays and parameters in, Arrow tables out. No files, no SQL."""
