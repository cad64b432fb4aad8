"""``python -m xcmfm``."""

if __name__ == "__main__":
    from xcmfm.cli import main

    main()
