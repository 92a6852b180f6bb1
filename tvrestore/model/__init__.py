"""An inverse problem and its plan, as plain data."""
