"""The one gate between MNE objects and arrays, and the heads behind it."""
