"""From a formula and a frame to a design, in one pass.

`terms` parses the text. `expression` runs each piece of code once, and `variable` codes its value.
`frame` drives those steps and checks the outcome, and `design` builds the matrices.
"""
