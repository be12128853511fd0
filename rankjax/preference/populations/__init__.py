"""How parameters vary over respondents: not at all, by class, or normally."""
