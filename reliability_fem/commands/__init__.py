"""The subcommands, one module each, with ``HELP``, ``EXAMPLES``, ``add_arguments`` and ``run``.

Each imports what it needs inside ``run``, so that ``--help`` answers at once.
"""
