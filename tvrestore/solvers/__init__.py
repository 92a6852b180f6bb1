"""A file for each method, and the one loop. Nothing here knows of images."""
