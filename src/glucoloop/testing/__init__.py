"""Contract checks that every built-in plug-in passes and that you can run on your own."""
