"""What is due, who does it, and in which process."""
