"""Long stretches of arithmetic on rows, as one compiled pass each.

`plan` finds the stretches, `operations` writes their code, and `run` calls it. The numpy evaluation is the
reference, and takes over for whatever a pass cannot do exactly as it does.
"""
