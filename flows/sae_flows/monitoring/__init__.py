"""What a run tells those who watch it in a terminal."""
