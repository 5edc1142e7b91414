"""Worst-case backlog and delay: `analysis` has the method, and `buffers` applies it to a plan's paths."""
