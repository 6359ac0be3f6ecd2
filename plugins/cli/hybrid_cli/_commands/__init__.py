"""One module for each command. The entry point group ``hybrid.commands`` names them."""
