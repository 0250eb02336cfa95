"""The expressions of a config, such as the cut `0.4 < pt < 2`, on their way from text to arrays.

1. `syntax.parse` turns the text into a `Syntax` tree.
2. `resolver` writes out the definitions and works out the constant parts, which gives an `Expression`.
3. `typer` adds the typed `tree`, once a file has said which branches are per event and which per track.
4. `evaluation.evaluate` computes its `Value` in a chunk of events, with the operations of `functions`.
"""
