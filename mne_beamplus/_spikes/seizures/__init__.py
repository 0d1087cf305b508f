"""Where the seizures begin that a note or the user has marked. None is sought."""
