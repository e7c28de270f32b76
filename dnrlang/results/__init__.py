"""What a trial reports: its figures, its switching plan, its warnings and what is proven."""
