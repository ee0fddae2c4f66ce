"""What the public calls return: data, views of it, and saving and loading it."""
