"""The centre's certificate authorities, their rotation, and the certificate that a server shows."""
