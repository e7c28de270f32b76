"""MATPOWER cases, as MATLAB text or as `.mat` files."""
