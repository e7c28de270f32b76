"""What a spec means: typed settings, after `use`, overrides, units and sweeps."""
