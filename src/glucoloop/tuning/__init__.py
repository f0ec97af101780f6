"""Search the options of arms, by running trials."""
