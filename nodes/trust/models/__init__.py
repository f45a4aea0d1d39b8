"""The built-in models. The registry imports each on first use."""
