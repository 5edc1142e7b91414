"""The emulated lab, its traffic, and the verdict."""
