"""Timings of each model beside its peers. Run them with `make bench`."""
