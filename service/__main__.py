"""``python -m service`` is the ``casedhole`` command."""

from service.cli import main

if __name__ == "__main__":
    main()
