"""Structs, arrays, the handles by which Python holds them, and Python objects held natively."""
