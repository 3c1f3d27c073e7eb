"""What one array hears."""
