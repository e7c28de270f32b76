"""The paper's method: the decoder, the surrogate, the circuits and the windows."""
