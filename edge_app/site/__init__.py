"""The site file: one frozen dataclass a section, and the code that reads and checks them."""
