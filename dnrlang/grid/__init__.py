"""Networks: their model, readers, topology and power flow."""
