"""What an engineer does with an answer: the plan that leads to it, and what it breaks."""
