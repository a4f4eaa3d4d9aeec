"""Back ends on NVIDIA GPUs. Imported only where one is asked for or installed."""
