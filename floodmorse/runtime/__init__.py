"""What every layer needs: the compiler, threads, and checks on arguments."""
