"""One module or folder for each rule of the certificate format."""
