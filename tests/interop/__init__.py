"""Tests with the libraries that `make test-interop` installs. Elsewhere they are skipped."""
