"""What generated code has in place of the Python around the compiled step.

The functions that take these named tuples are in the subset, and only ever run as C. Each file
names its counterpart, and closed-loop tests hold the two together.
"""
