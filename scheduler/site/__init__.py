"""The site file, validated, and the site's local days."""
