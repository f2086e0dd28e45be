"""What each kind of instrument is worth, given its risk factors. It knows no model."""
