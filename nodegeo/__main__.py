"""``python -m nodegeo``."""

from nodegeo.cli import main

if __name__ == "__main__":
    main()
