"""The model of diploid individuals: two sexes, selfing, clones and unequal success."""
