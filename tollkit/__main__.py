"""``python -m tollkit``."""

from tollkit.cli import main

if __name__ == "__main__":
    main()
