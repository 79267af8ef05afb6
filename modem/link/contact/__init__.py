"""First contact with another maker's modem: measures its format from a recording, and says how far that got.

scan finds preambles and fragments, layout the parts of an RV, symbols the map and the conventions, and words the
control words. settle takes one transmission through them, and diagnosis explains a recording that gave nothing.
"""
