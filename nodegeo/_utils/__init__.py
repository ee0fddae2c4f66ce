"""What every folder may use: arrays, progress, threads, compiling and text."""
