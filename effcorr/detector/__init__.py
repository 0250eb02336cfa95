"""How each selected track came to be seen: factors, the policy for bad values, and the models of the response."""
