"""What is installed beside parkgrid."""
