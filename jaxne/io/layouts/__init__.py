"""The ways of laying life histories out in a grid."""
