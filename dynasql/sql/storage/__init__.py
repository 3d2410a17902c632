"""The statements that read, keep, change and write stored relations."""
