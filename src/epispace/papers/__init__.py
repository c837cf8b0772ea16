"""One module per paper, each written with the public interface alone."""
