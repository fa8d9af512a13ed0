"""`python -m dtucker` is the `dtucker` command."""

from dtucker.cli import main

if __name__ == "__main__":
    main(prog_name="dtucker")
