"""Files of genotypes: a module for each format, and what says where each individual belongs."""
