"""`python -m gmanet.controller NETWORK` is `gmanet controller` without the options that adjust a network."""

from .hangup import hangup_held_back

with hangup_held_back():
    from .command import main

    main()
