"""The long-running process: the gateway, its consoles and page, and the operating system."""
