"""A module or a package for each paper, each written with the public interface alone."""
