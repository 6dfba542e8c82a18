"""The one way from raw readings to what is known at a moment."""
