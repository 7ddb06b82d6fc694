"""Numbers and sentences for people, alike on a page and in the terminal."""
