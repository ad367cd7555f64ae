"""All that yields blocks: a capture, a recorded run, a board."""
