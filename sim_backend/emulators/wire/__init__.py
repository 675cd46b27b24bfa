"""What carries bytes to an emulator and back."""
