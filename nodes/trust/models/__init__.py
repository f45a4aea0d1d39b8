"""The built-in models. Each module has a `MODEL`, which the registry imports on first use."""
