"""People's files in, tidy and checked tables out. The only code that parses a data file."""
