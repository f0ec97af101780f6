"""Virtual people beside the results of clinical trials."""
