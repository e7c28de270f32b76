"""The branch-exchange code, in which every bit string is a radial network (Section II A)."""
