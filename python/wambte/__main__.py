"""`python -m wambte`."""

from wambte.cli import main

if __name__ == "__main__":
    main()
