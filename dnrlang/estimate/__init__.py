"""The one-pass loss estimate, and walks on it that cost no power flow."""
