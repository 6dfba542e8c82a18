"""What sources and outputs share for reaching other systems."""
