"""What is to be solved, how a configuration is evaluated, and how solutions rank."""
