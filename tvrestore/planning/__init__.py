"""From a survey and options to a plan. Everything that is decided is decided here."""
