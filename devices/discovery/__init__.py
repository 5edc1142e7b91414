"""Finding out what running bridges there are, how they are cabled, and who is on their other ports."""
