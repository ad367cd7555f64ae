"""A board, real or virtual, behind its serial link."""
