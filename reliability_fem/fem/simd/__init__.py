"""Arithmetic on several samples at once, one in each lane of the processor's vector registers.

A sparse solver spends most of its time on indices, and those are the same for all samples on a
mesh. `layout` defines the *lane array* that puts samples side by side. Apply a fixed sparse matrix
to one with `sparse_map.LaneMap`. For anything else, write a Numba kernel with the operations of
`intrinsics`; `kernel_cache` keeps its machine code.
"""
