"""The iteration, its edges, and the blocks and workers that it runs on."""
