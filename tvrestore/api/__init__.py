"""The public calls. Each checks its arguments, has a plan made, and has it run."""
