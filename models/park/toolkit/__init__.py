"""What the kinds of equipment are built with."""
