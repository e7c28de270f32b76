"""OpenDSS models: filtered of all that is not data, then judged and solved by the engine."""
