"""The functions that `sleeplake` lists. Import them from there: these modules may move."""
