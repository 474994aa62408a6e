"""The block of registers that the control system reads."""
