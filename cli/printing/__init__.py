"""Tables, JSON and progress on the terminal."""
