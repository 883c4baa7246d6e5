"""Sources and sinks: a module for each transport or file format, and a table of them."""
