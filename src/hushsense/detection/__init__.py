"""All parties in one process, window by window."""
