"""From bytes to blocks of whole lines: compression, encodings and quotes."""
