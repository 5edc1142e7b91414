"""The methods of a `Lab`, one file for each subject. `base.py` says how they reach the emulation."""
