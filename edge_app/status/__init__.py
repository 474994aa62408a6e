"""The one account of what is wrong, which the console and the status page both give."""
