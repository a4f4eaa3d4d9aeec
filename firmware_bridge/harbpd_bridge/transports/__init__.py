"""Links that bring bytes from devices. Each module offers `create(spec, options)`."""
