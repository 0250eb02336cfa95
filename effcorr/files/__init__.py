"""Reading text and ROOT files, on disk or on servers, and writing outputs safely."""
