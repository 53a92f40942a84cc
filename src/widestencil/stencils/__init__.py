"""Search radii, preprocessing and the schemes."""
