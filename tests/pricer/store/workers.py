"""What the fault tests run in other processes."""

import os
from itertools import count

from barrierdesk.store import Store, files
from tests.toy_models import add_toy


def publish_and_die(path, built_in, step):
    """Dies with no clean-up at the given step: before or halfway through a write, or on either side of a rename."""
    steps, write, move = count(), files.write, files.move

    def perhaps_die(last_act=lambda: None):
        if next(steps) == step:
            last_act()
            os._exit(9)

    def dying_write(file, content, **options):
        perhaps_die()
        perhaps_die(lambda: write(file, content[: len(content) // 2], **options))
        write(file, content, **options)

    def dying_move(source, target):
        perhaps_die()
        move(source, target)
        perhaps_die()

    files.write, files.move = dying_write, dying_move
    add_toy(Store(path, built_in), 0.12)


def publish_three(path, built_in, number, start):
    start.wait()
    for turn in range(3):
        add_toy(Store(path, built_in), (10 + 3 * number + turn) / 100)
