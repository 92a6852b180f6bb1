"""A blur that varies over a photograph. docs/varying.md gives the reasoning."""
