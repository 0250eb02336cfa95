"""From a state to a Result, and a Result to files, tables, figures and HEPData."""
