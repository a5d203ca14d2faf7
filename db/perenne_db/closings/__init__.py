"""Closings: an entity at a date, with its pinned inputs and one official run of each kind.

`reading` finds them and `defaults` tells forms what to start from. `preparation`, `official` and
`signing` change them, each through `changes`, which seals the result.
"""
