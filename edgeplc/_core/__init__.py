"""The only code that touches cffi. Every call into C releases the GIL."""
