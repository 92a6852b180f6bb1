"""What is measured from the picture."""
