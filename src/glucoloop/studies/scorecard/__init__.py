"""One controller on a fixed battery, beside the tuned built-ins."""
