"""What every package runs on: errors, threads, compiling, messages, and tables of methods."""
