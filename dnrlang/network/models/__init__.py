"""What each kind of model keeps beside the buses and branches."""
