"""What every layer uses: errors, arrays, text, display and the registry."""
