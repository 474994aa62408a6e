"""The list of what is wrong, which both the console and the status page show."""
