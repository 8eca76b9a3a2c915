"""The public functions: they check their input, then join the layers below."""
