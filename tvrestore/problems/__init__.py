"""Images and MRI, stated as terms and operators."""
