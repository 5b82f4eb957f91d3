"""The ``regularise`` command: a prestack 3-D survey on a grid of midpoints and offset vectors."""
